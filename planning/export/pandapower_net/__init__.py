"""The network of one stage, with its dispatch, for pandapower. That library is imported only when one is written."""
