"""What uncertainty does to cost and limits, and what information is worth."""
