"""What every other package uses: data types, checks of input, errors, threads and output files."""
