"""Read logs in the layouts that people keep. Nothing here knows any statistics."""
