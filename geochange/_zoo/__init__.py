"""Models as files: cards, finding them, importing checkpoints, and export."""
