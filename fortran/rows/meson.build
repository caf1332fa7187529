row_sources = files(
  'jets.f90',
  'hazards.f90',
  'special.f90',
  'recurrences.f90',
  'intervals.f90',
  'family.f90',
  'poisson.f90',
  'geometric.f90',
  'negbin.f90',
  'pig.f90',
  'delaporte.f90',
  'families.f90',
  'row_terms.f90',
)

# Arithmetic on jets is quick only if it is inlined across files.
inlining_flags = []
if fc.get_id() == 'gcc' and not get_option('checked')
  inlining_flags = fc.get_supported_arguments(
    '-flto', '-fno-inline-arg-packing', '-finline-limit=300',
    '--param=inline-unit-growth=400', '--param=large-function-growth=400',
    '--param=large-stack-frame-growth=4000',
  )
endif
