"""Constraints that span devices: outages, reserves and yearly limits."""
