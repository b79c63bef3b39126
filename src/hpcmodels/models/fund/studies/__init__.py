"""The stages that turn settings and policies into tables."""
