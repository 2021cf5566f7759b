"""Tests of the planning model. Those of complete solves are here, and the subfolders mirror the source's."""
