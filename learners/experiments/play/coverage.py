from learners.experiments.play.self_play import audit as audit  # SHIM
