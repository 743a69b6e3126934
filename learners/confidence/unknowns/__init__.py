"""What transitions say of named unknowns, and why it holds.

The assumptions are those of docs/guarantees.md. Outcomes of a move whose chances are multiples of
each other form a *branch*, and the list of the branches' chances is the move's *law*.

Dice. A law is split into draws. If some classes of its branches have total chances that divide
their members' exactly, the class is drawn first, and then a branch within it. If its chances are
constants times powers of p and 1 − p, or of one distribution's chances, it rolls that coin or die
several times. What cannot be split is a die of its own. Each branch's chance is then a constant
times a product of faces, and the law remains a distribution if any die is given other chances.

The set. Let e be a face, or 1 less that, and m the number of distinct such *expressions*. Take one
such face from each die that has any, and let it come true S times and fail F times. Giving e the
value t, and scaling the die's other faces to fit, changes the likelihood by
(t/e)^S·((1 − t)/(1 − e))^F. That is a non-negative supermartingale however the moves were chosen,
and so is its mean over t ~ Beta(½, ½). By Ville's inequality and a union, with probability 1 − δ,
always and for every e,

    e^S (1 − e)^F > (δ/m) · B(S + ½, F + ½) / B(½, ½).

That is an interval, whose ends are found by bisection and rounded outwards. The unknowns' own
intervals and ranges make a *box*.

Corners. Over a box, a polynomial is a weighted mean of its Bernstein coefficients, its corners, and
the weights are the same for all polynomials. A distribution ranges over the simplex that its lower
bounds leave. So the graph of an expression along one unknown lies in the hull of its corners, and
the box is cut back to where that hull meets the expression's interval. If nothing is left, the set
has missed the truth, and a wider one is used.

Let y hold the mean of a function f over each branch, and w the law. Then P f = ⟨w, y⟩, and top(f)
is the least of three bounds: the greatest ⟨w_v, y⟩ over the corners v; the greatest y; and the
greatest ⟨w, y⟩ over the distributions within each branch's own interval, which is the product of
its faces' intervals. The last closes even where the box stays wide.
"""
