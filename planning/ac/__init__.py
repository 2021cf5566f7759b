"""The independent AC check of a plan, and the repair of a dispatch that fails it."""
