"""Archives through the diagnosis: cut as each method needs them, and summed up."""
