table_sources = files(
  'base.f90',
  'logarithms.f90',
  'groups.f90',
  'likelihood.f90',
  'negbin_solver.f90',
  'delaporte_score.f90',
  'delaporte_newton.f90',
  'delaporte_grid.f90',
  'fitting.f90',
)

table_flags = kernel_flags + fc.get_supported_arguments(
  '-fno-frontend-optimize',  # or an .and. becomes a branch, and its loop is not vectorised
  '-fno-tree-sink',  # or a load moves into one side of a merge, with the same effect
  '-fno-tree-loop-distribute-patterns',  # or clearing a few lanes becomes a call of memset
)

# _table_solvers.py chooses among these builds. Checks of bounds leave nothing to vectorise.
builds = {'_tables': []}
if host_machine.cpu_family() == 'x86_64' and not get_option('checked')
  foreach name, flags : {
    '_tables_avx2': ['-mavx2'],
    '_tables_avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mprefer-vector-width=512'],
  }
    if fc.has_multi_arguments(flags + wide_flags + ['-ffp-contract=off'])
      builds += {name: flags + wide_flags}
    endif
  endforeach
endif

foreach name, flags : builds
  signature = configure_file(
    input: 'tables.pyf.in', output: name + '.pyf', configuration: {'NAME': name},
  )
  py.extension_module(
    name,
    [table_sources, custom_target(input: signature, output: name + 'module.c', command: f2py)],
    dependencies: f2py_dep,
    fortran_args: table_flags + flags,
    link_language: 'fortran',
    install: true,
    subdir: 'claimcounts',
  )
endforeach
