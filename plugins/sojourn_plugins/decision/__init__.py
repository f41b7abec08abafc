"""What the analyses that compare strategies share."""
