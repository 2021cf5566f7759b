"""Rules that span devices, and that read what those have counted."""
