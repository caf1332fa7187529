"""The ground floor: data types, errors, threads and the writing of files."""
