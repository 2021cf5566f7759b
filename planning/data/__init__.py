"""The inputs of a study as typed rows and settings. Nothing here knows a device or an equation."""
