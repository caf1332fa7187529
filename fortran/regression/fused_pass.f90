! One pass over the rows of a regression gives its log-likelihood, gradient and information.
!
! Row i has the mean m(i) = exposure(i) exp(x(i) . effects), where x(i) is its row of the model
! matrix. Let l be a unit's log-probability, and l', l'' its derivatives in the log mean. Where each
! row is a unit, the pass sums
!
!   gradient = l' x,    information = -l'' x x'.
!
! A policy's rows share one risk factor. Its total K follows the law at the total mean M, and falls
! among the rows as a multinomial with the shares p(i) = m(i) / M (Hausman, Hall and Griliches,
! "Econometric models for count data with an application to the patents-R&D relationship"). With
! c = K - l', the claims that the policy's own record leads one to expect, and u = sum of p(i) x(i),
!
!   gradient = sum of (k(i) - c p(i)) x(i),
!   information = c (sum of p(i) x(i) x(i)') - (l'' + c) u u'.
!
! Rows are taken in runs that stay in the cache, and always in the same order.
module fused_pass
  use, intrinsic :: iso_c_binding, only: c_int
  use design_sums, only: lanes, predict, add_sides, add_pairs, add_outer
  use jets, only: dp
  use special, only: log_factorials, log_stirling, near
  use unit_terms, only: bends_at, law_t, observe, run, slopes_at
  implicit none
  private
  public :: sum_rows, score_units

  real(dp), parameter :: widest = 300  ! of a log rate; keeps a wild trial step's means finite
  ! The places of a unit's terms, and the number of its variable that is the log mean.
  integer, parameter :: n_terms = 15, value_at = 1, log_mean = 1
  ! The entries of a row's vector: the gradient, then the information with the constant. Those with
  ! each dense column follow, and then those with each free part of the law.
  integer, parameter :: gradient_entry = 1, constant_entry = 2

contains

  ! Sum the log-likelihood and its derivatives over rows. design_sums describes the model matrix.
  !
  ! Sizes
  !   rows      of the model matrix
  !   groups    of factors, of which the first `sloped` carry values
  !   width     the number of dense columns
  !   weighted  `rows`, or 0 if there are no weights
  !   policies  their number, or 0 if each row is a unit
  !   columns   the number of effects: the cells, the constant, then the dense columns
  !   paired    the cells that need a row of `pairs`. Without policies no two cells of the last
  !             group meet, so it need not count those
  !   parts     the number of free parts of the law
  !   panels    of `lanes` entries each, enough for 2 + width + parts entries
  ! In
  !   firsts    each group's first cell, and one past the last
  !   cells, slopes, dense       the model matrix
  !   claims, exposure, weights  of each row; a weight of 2 is the row twice
  !   ends      the last row of each policy
  !   effects   the coefficients of the columns
  !   family, zeros, shape       the law; the shape is the share, the dispersion and the inflation
  !   free      the parts of the shape that are estimated, numbered from 1
  !   squares   if not 0, each unit's information is replaced by its gradient times the transpose
  !             of that. The sum is then the middle of a sandwich covariance
  ! Out
  !   totals    the log-likelihood and its derivatives in the shape, placed as in unit_terms
  !   sides     for each effect, the sum of the rows' vectors times its column
  !   diagonal  the information of each cell with itself
  !   pairs     the information between cells: the sum of an entry and its transpose's
  subroutine sum_rows(rows, groups, sloped, width, weighted, policies, columns, paired, parts, &
                      panels, firsts, cells, slopes, dense, claims, exposure, weights, ends, &
                      effects, family, zeros, shape, free, squares, totals, sides, diagonal, &
                      pairs) bind(c)
    integer(c_int), value, intent(in) :: rows, groups, sloped, width, weighted, policies, columns
    integer(c_int), value, intent(in) :: paired, parts, panels, family, zeros, squares
    integer(c_int), intent(in) :: firsts(groups + 1), cells(rows, groups), ends(policies)
    integer(c_int), intent(in) :: free(parts)
    real(dp), intent(in) :: slopes(rows, sloped), dense(rows, width), claims(rows), exposure(rows)
    real(dp), intent(in) :: weights(weighted), effects(columns), shape(3)
    real(dp), intent(out) :: totals(n_terms), sides(lanes, columns, panels)
    real(dp), intent(out) :: diagonal(columns), pairs(paired, columns - width - 1)

    type(law_t) :: law
    real(dp) :: terms(run, n_terms)  ! of a run's units
    real(dp) :: tally(run, n_terms)  ! those summed over the runs, in a form that is vectorised
    integer, allocatable :: variables(:), wanted(:)  ! the free ones, and their terms in `totals`
    ! Of each row in the run. `curvature` multiplies x x' in the information.
    real(dp), allocatable :: mean(:), copies(:), curvature(:), vectors(:, :, :)
    real(dp), allocatable :: u(:)  ! this and the next two are add_outer's workspace
    integer, allocatable :: slot(:), used(:)
    integer :: first, last, n  ! the run's rows, and their number
    integer :: first_policy, last_policy, longest, own_diagonal, last_cell, j

    law = law_t(family, zeros, shape(1), shape(2), shape(3))
    last_cell = columns - width - 1
    ! The groups whose diagonal is not just their information with the constant.
    own_diagonal = merge(groups, sloped, policies > 0)
    longest = run
    if (policies > 0) longest = run + max(ends(1), maxval(ends(2:) - ends(:policies - 1)))
    allocate (mean(longest), copies(longest), curvature(longest), vectors(lanes, longest, panels))
    allocate (slot(columns), used(columns), u(columns))
    allocate (variables, source=log_mean + free)
    allocate (wanted, source=[value_at, slopes_at(variables), &
                              (bends_at(variables(:j), variables(j)), j=1, parts)])
    terms = 0
    tally = 0
    sides = 0
    diagonal = 0
    pairs = 0
    vectors = 0
    slot = 0
    copies = 1
    last = 0
    last_policy = 0
    do while (last < rows)
      call next_run()
      if (weighted > 0) copies(:n) = weights(first:last)
      call predict(first, n, cells, slopes, dense, effects, mean)
      mean(:n) = max(-widest, min(widest, mean(:n)))
      mean(:n) = exposure(first:last) * exp(mean(:n))
      if (policies > 0) then
        call take_policies(last_policy - first_policy + 1, claims(first:last), &
                           ends(first_policy:last_policy) - (first - 1))
      else
        call take_rows()
      end if
      do j = 1, panels
        call add_sides(first, n, cells, slopes, dense, vectors(:, :, j), columns, sides(:, :, j))
      end do
      call add_pairs(first, n, cells, slopes, curvature, own_diagonal, diagonal, pairs)
    end do
    totals = sum(tally, dim=1)
    ! Each row has one cell of a group without values, which gives these sums for nothing.
    if (groups > sloped) then
      sides(:, last_cell + 1, :) = sum(sides(:, firsts(groups):last_cell, :), dim=2)
    end if
    if (groups > own_diagonal) then
      j = firsts(sloped + 1)
      diagonal(j:last_cell) = sides(constant_entry, j:last_cell, 1)
    end if

  contains

    ! Move on by `run` rows, and then to the end of a policy.
    subroutine next_run()
      first = last + 1
      last = min(last + run, rows)
      if (policies > 0) then
        first_policy = last_policy + 1
        last_policy = first_policy
        do while (ends(last_policy) < last)
          last_policy = last_policy + 1
        end do
        last = ends(last_policy)
      end if
      n = last - first + 1
    end subroutine next_run

    ! Set one entry of every row's vector to a product.
    subroutine set_entry(place, a, b)
      integer, intent(in) :: place
      real(dp), intent(in) :: a(n), b(n)

      vectors(1 + mod(place - 1, lanes), :n, 1 + (place - 1) / lanes) = a * b
    end subroutine set_entry

    ! Replace the units' Hessians by minus the products of their gradients.
    subroutine square_gradients(units)
      integer, intent(in) :: units

      integer :: a, b

      do a = 1, size(slopes_at)
        do b = 1, a
          terms(:units, bends_at(a, b)) = -terms(:units, slopes_at(a)) * terms(:units, slopes_at(b))
        end do
      end do
    end subroutine square_gradients

    ! Fill the vectors and the curvature of a run in which each row is a unit.
    subroutine take_rows()
      real(dp) :: negated(run)
      integer :: j

      call observe(law, n, claims(first:last), mean, terms)
      if (squares /= 0) call square_gradients(n)
      do j = 1, size(wanted)
        tally(:n, wanted(j)) = tally(:n, wanted(j)) + copies(:n) * terms(:n, wanted(j))
      end do
      negated(:n) = -copies(:n)
      curvature(:n) = negated(:n) * terms(:n, bends_at(log_mean, log_mean))
      vectors(gradient_entry, :n, 1) = copies(:n) * terms(:n, slopes_at(log_mean))
      vectors(constant_entry, :n, 1) = curvature(:n)
      do j = 1, width
        call set_entry(constant_entry + j, curvature, dense(first:last, j))
      end do
      do j = 1, parts
        call set_entry(constant_entry + width + j, negated, &
                       terms(:, bends_at(log_mean, variables(j))))
      end do
    end subroutine take_rows

    ! The same for a run of whole policies, which end at the rows `stops` of the run. Each adds
    ! outer u u' to the information, where u is the sum of its rows, each times its `part`.
    subroutine take_policies(units, k, stops)
      integer, intent(in) :: units, stops(units)
      real(dp), intent(in) :: k(n)

      real(dp), dimension(run) :: total, expected, credited, outer  ! K, M and c of each policy
      real(dp) :: by_unit(run), part(n), by_row(n), multinomial
      integer :: unit(n), i, j, start

      unit = 0
      unit(stops(:units - 1) + 1) = 1
      unit(1) = 1
      do i = 2, n
        unit(i) = unit(i) + unit(i - 1)
      end do
      call add_by_unit(unit, copies, k, total)
      call add_by_unit(unit, copies, mean, expected)
      call observe(law, units, total, expected, terms)
      if (squares /= 0) call square_gradients(units)
      do j = 1, size(wanted)
        tally(:units, wanted(j)) = tally(:units, wanted(j)) + terms(:units, wanted(j))
      end do
      part = mean(:n) / expected(unit)
      multinomial = sum(log_factorial(total(:units)))
      do i = 1, n
        if (k(i) > 0) then
          multinomial = multinomial + copies(i) * (k(i) * log(part(i)) - log_factorial(k(i)))
        end if
      end do
      tally(1, value_at) = tally(1, value_at) + multinomial

      part = copies(:n) * part
      credited(:units) = total(:units) - terms(:units, slopes_at(log_mean))
      vectors(gradient_entry, :n, 1) = copies(:n) * k - credited(unit) * part
      if (squares /= 0) then  ! u is then the policy's gradient, and nothing else is added
        part = vectors(gradient_entry, :n, 1)
        credited(:units) = 0
        outer(:units) = 1
      else
        outer(:units) = -(terms(:units, bends_at(log_mean, log_mean)) + credited(:units))
      end if
      curvature(:n) = credited(unit) * part
      by_row = with_variable(log_mean, unit)
      call set_entry(constant_entry, by_row, part)
      do j = 1, width
        call add_by_unit(unit, part, dense(first:last, j), by_unit)
        by_row = credited(unit) * dense(first:last, j) + outer(unit) * by_unit(unit)
        call set_entry(constant_entry + j, by_row, part)
      end do
      do j = 1, parts
        by_row = with_variable(variables(j), unit)
        call set_entry(constant_entry + width + j, by_row, part)
      end do
      start = 1
      do j = 1, units
        call add_outer(first - 1 + start, first - 1 + stops(j), cells, slopes, part(start:), &
                       outer(j), slot, used, u, diagonal, pairs)
        start = stops(j) + 1
      end do
    end subroutine take_policies

    ! What multiplies a policy's u in its information with one of its variables.
    elemental real(dp) function with_variable(variable, unit)
      integer, intent(in) :: variable, unit

      if (squares /= 0) then
        with_variable = terms(unit, slopes_at(variable))
      else
        with_variable = -terms(unit, bends_at(log_mean, variable))
      end if
    end function with_variable

    ! Sum a product over the rows of each policy.
    pure subroutine add_by_unit(unit, a, b, sums)
      integer, intent(in) :: unit(n)
      real(dp), intent(in) :: a(n), b(n)
      real(dp), intent(out) :: sums(unit(n))

      integer :: i

      sums = 0
      do i = 1, n
        sums(unit(i)) = sums(unit(i)) + a(i) * b(i)
      end do
    end subroutine add_by_unit

  end subroutine sum_rows

  elemental real(dp) function log_factorial(k)
    real(dp), intent(in) :: k

    if (k <= near) then
      log_factorial = log_factorials(int(k))
    else
      log_factorial = k * log(k) - k + log_stirling(k)
    end if
  end function log_factorial

  ! Give each unit's log-probability and its gradient.
  !
  ! In
  !   units                 their number
  !   claims, mean          of each
  !   family, zeros, shape  the law, as for sum_rows
  ! Out
  !   scores                for each unit the log-probability, then its derivatives in the log mean,
  !                         the share, the dispersion and the inflation
  subroutine score_units(units, claims, mean, family, zeros, shape, scores) bind(c)
    integer(c_int), value, intent(in) :: units, family, zeros
    real(dp), intent(in) :: claims(units), mean(units), shape(3)
    real(dp), intent(out) :: scores(5, units)

    real(dp) :: terms(run, n_terms)
    integer :: first, last

    terms = 0
    do first = 1, units, run
      last = min(first - 1 + run, units)
      call observe(law_t(family, zeros, shape(1), shape(2), shape(3)), last - first + 1, &
                   claims(first:last), mean(first:last), terms)
      scores(:, first:last) = transpose(terms(:last - first + 1, :5))
    end do
  end subroutine score_units

end module fused_pass
