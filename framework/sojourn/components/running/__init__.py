"""What a run hands to a plugin."""
