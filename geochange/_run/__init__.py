"""Doing the work safely: guards, the lock, the journal, blocks and workers."""
