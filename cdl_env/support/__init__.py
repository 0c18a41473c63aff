"""What every layer uses: compiled loops, random streams, files and text."""
