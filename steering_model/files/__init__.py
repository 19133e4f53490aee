"""Problem files, side files and result folders."""
