"""Games and policies as tables that people read and edit; docs/tables.md has their columns."""
