"""The local server on which a person checks each change, its page, and the verdicts."""
