"""What every layer uses: arrays and compiled loops, random streams, atomic files, progress, text and colours."""
