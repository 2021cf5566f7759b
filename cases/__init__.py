"""Where studies come from: the folder reader, the writer and the bundled studies."""
