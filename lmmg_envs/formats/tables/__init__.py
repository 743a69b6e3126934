"""Games and policies as tables that people read and edit; docs/formats.md has their columns."""
