"""Leave every open rig safe when a signal comes, or a script, thread or notebook cell ends."""
