! One pass over the rows of a regression gives its log-likelihood, gradient and information.
!
! Row i has the mean m(i) = exposure(i) exp(x(i) . effects), where x(i) is its row of the model
! matrix. Let l be a unit's log-probability, and l', l'' its derivatives in the log mean. Where each
! row is a unit, the pass sums
!
!   gradient = l' x,    information = -l'' x x'.
!
! A policy's rows share one unobserved risk. Its total K is a count with the total mean M, and falls
! among the rows as a multinomial with the shares p(i) = m(i) / M (Hausman, Hall and Griliches,
! "Econometric models for count data with an application to the patents-R&D relationship"). With
! c = K - l', the posterior expectation of the policy's claims, and u = sum of p(i) x(i),
!
!   gradient = sum of (k(i) - c p(i)) x(i),
!   information = c (sum of p(i) x(i) x(i)') - (l'' + c) u u'.
!
! A unit may have its own dispersion d s, with d that of a central row and log s = (z - centre) . b.
! With g and h the first two derivatives of l in d, those in b follow by the chain rule:
!
!   gradient = d g z,    Hessian with d = (d h + g) z,    Hessian = d (d h + g) z z',
!
! and the Hessian with any other variable is d z times that of d with it.
!
! Here k is a count, and not the variance k of _glm/parameters.py. The penalties are added in
! Python. Rows are taken in batches that stay in the cache, and always in the same order.
module fused_pass
  use, intrinsic :: iso_c_binding, only: c_int
  use design_sums, only: lanes, predict, add_products, add_pairs, add_sparse_pairs, add_outer, dot
  use jets, only: dp
  use special, only: log_factorials, log_stirling, near
  use unit_terms, only: hessian_at, law_t, evaluate, batch, gradient_at
  implicit none
  private
  public :: sum_rows, score_units

  real(dp), parameter :: max_log_rate = 300  ! of a log rate; keeps a wild trial step's means finite
  real(dp), parameter :: max_log_s = 100  ! the same for log s; as in estimates.py
  integer, parameter :: many_sloped = 6  ! groups; with fewer, skipping zeros does not pay
  ! The places of a unit's terms, and the numbers of its variables that are the log mean and d.
  integer, parameter :: n_terms = 15, value_at = 1, log_mean = 1, of_d = 3
  ! The entries of a row's vector: the gradient, then the information with the constant. Those with
  ! each dense column follow, then those with each free shape parameter, then each column of z.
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
  !   kept      `rows`, to leave the last group out of `pairs` and return `row_weights`; or else 0.
  !             Each unit must then lie in one cell of that group
  !   parts     the number of free shape parameters
  !   z_columns of z. The first `z_width` are used, which is 0 if all units have one dispersion; and
  !             the first `z_free` get derivatives
  !   panels    of `lanes` entries each, enough for 2 + width + parts + z_free entries
  ! In
  !   firsts    each group's first cell, and one past the last
  !   cells, slopes, dense       the model matrix
  !   claims, exposure, weights  of each row; a weight of 2 is the row twice
  !   ends      the last row of each policy
  !   effects   the coefficients of the columns
  !   family, zeros, shape       the distribution; its shape is share, dispersion and inflation
  !   free      the shape parameters that are estimated, numbered from 1
  !   z         the columns of log s. A policy has those of its last row
  !   z_terms   for each of them its centre, and its slope
  !   squares   if not 0, each unit's information is replaced by its gradient times the transpose
  !             of that. The sum is then the middle of a sandwich covariance
  ! Out
  !   totals    the log-likelihood and its derivatives in the shape, placed as in unit_terms
  !   products  for each effect, the sum of the rows' vectors times its column
  !   diagonal  the information of each cell with itself
  !   pairs     the information between cells: the sum of an entry and its transpose's
  !   z_sums    for each slope, the gradient; then the Hessian with the shape, and with them
  !   row_weights  the information of a cell of the last group with any column is the sum, over the
  !             cell's rows, of these times that column
  subroutine sum_rows(rows, groups, sloped, width, weighted, policies, columns, paired, parts, &
                      z_columns, z_width, panels, kept, firsts, cells, slopes, dense, claims, &
                      exposure, weights, ends, effects, family, zeros, shape, free, z, z_terms, &
                      z_free, squares, totals, products, diagonal, pairs, z_sums, row_weights) &
    bind(c)
    integer(c_int), value, intent(in) :: rows, groups, sloped, width, weighted, policies, columns
    integer(c_int), value, intent(in) :: paired, parts, panels, family, zeros, squares
    integer(c_int), value, intent(in) :: z_columns, z_width, z_free, kept
    integer(c_int), intent(in) :: firsts(groups + 1), cells(rows, groups), ends(policies)
    integer(c_int), intent(in) :: free(parts)
    real(dp), intent(in) :: slopes(rows, sloped), dense(rows, width), claims(rows), exposure(rows)
    real(dp), intent(in) :: weights(weighted), effects(columns), shape(3)
    real(dp), intent(in) :: z(rows, z_columns), z_terms(2, z_width)
    real(dp), intent(out) :: totals(n_terms), products(lanes, columns, panels)
    real(dp), intent(out) :: diagonal(columns), row_weights(kept)
    real(dp), intent(out) :: pairs(paired, merge(paired, columns - width - 1, kept > 0))
    real(dp), intent(out) :: z_sums(z_free, 4 + z_free)

    type(law_t) :: law
    real(dp) :: terms(batch, n_terms)  ! of a batch's units
    real(dp) :: subtotals(batch, n_terms)  ! their sums over the batches, which are vectorised
    integer, allocatable :: variables(:), wanted(:)  ! the free ones, and their terms in `totals`
    ! Of each row in the batch. `curvature` multiplies x x' in the information.
    real(dp), allocatable :: mean(:), weight(:), curvature(:), vectors(:, :, :)
    real(dp), allocatable :: centred(:, :)  ! z - centre, of each unit
    real(dp), allocatable :: u(:)  ! this and the next two are add_outer's workspace
    integer, allocatable :: slot(:), used(:)
    integer :: first, last, n  ! the batch's rows, and their number
    integer :: first_policy, last_policy, longest, paired_groups, own_diagonal, last_cell, j

    law = law_t(family, zeros, shape(1), shape(2), shape(3))
    last_cell = columns - width - 1
    paired_groups = merge(groups - 1, groups, kept > 0)
    ! The groups whose diagonal is not just their information with the constant.
    own_diagonal = merge(paired_groups, sloped, policies > 0)
    longest = batch
    if (policies > 0) longest = batch + max(ends(1), maxval(ends(2:) - ends(:policies - 1)))
    allocate (mean(longest), weight(longest), curvature(longest), vectors(lanes, longest, panels))
    allocate (slot(columns), used(columns), u(columns), centred(batch, z_width))
    allocate (variables, source=log_mean + free)
    allocate (wanted, source=[value_at, gradient_at(variables), &
                              (hessian_at(variables(:j), variables(j)), j=1, parts)])
    terms = 0
    subtotals = 0
    products = 0
    diagonal = 0
    pairs = 0
    z_sums = 0
    vectors = 0
    slot = 0
    weight = 1
    last = 0
    last_policy = 0
    do while (last < rows)
      call next_batch()
      if (weighted > 0) weight(:n) = weights(first:last)
      call predict(first, n, cells, slopes, dense, effects, mean)
      mean(:n) = max(-max_log_rate, min(max_log_rate, mean(:n)))
      mean(:n) = exposure(first:last) * exp(mean(:n))
      if (policies > 0) then
        call fill_policies(last_policy - first_policy + 1, claims(first:last), &
                           ends(first_policy:last_policy) - (first - 1))
      else
        call fill_rows()
      end if
      do j = 1, panels
        call add_products(first, n, cells, slopes, dense, vectors(:, :, j), columns, &
                          products(:, :, j))
      end do
      if (kept > 0) row_weights(first:last) = vectors(constant_entry, :n, 1)
      if (sloped < many_sloped) then
        call add_pairs(first, n, cells(:, :paired_groups), slopes, curvature, own_diagonal, &
                       diagonal, pairs)
      else
        call add_sparse_pairs(first, n, cells(:, :paired_groups), slopes, curvature, &
                              own_diagonal, diagonal, pairs)
      end if
    end do
    totals = sum(subtotals, dim=1)
    ! Each row has one cell of a group without values, which gives these sums for nothing.
    if (groups > sloped) then
      products(:, last_cell + 1, :) = sum(products(:, firsts(groups):last_cell, :), dim=2)
    end if
    if (groups > own_diagonal) then
      j = firsts(own_diagonal + 1)
      diagonal(j:last_cell) = products(constant_entry, j:last_cell, 1)
    end if

  contains

    ! Move on by `batch` rows, and then to the end of a policy.
    subroutine next_batch()
      first = last + 1
      last = min(last + batch, rows)
      if (policies > 0) then
        first_policy = last_policy + 1
        last_policy = first_policy
        do while (ends(last_policy) < last)
          last_policy = last_policy + 1
        end do
        last = ends(last_policy)
      end if
      n = last - first + 1
    end subroutine next_batch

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

      do a = 1, size(gradient_at)
        do b = 1, a
          terms(:units, hessian_at(a, b)) = &
            -terms(:units, gradient_at(a)) * terms(:units, gradient_at(b))
        end do
      end do
    end subroutine square_gradients

    ! Fill `terms` for the units of a batch, and add them to the sums, each so many `times`.
    subroutine add_units(units, k, m, times)
      integer, intent(in) :: units
      real(dp), intent(in) :: k(units), m(units), times(units)

      integer :: j

      if (z_width > 0) then
        call evaluate_varying(units, k, m)
      else
        call evaluate(law, units, k, m, terms)
      end if
      if (squares /= 0) call square_gradients(units)
      do j = 1, size(wanted)
        subtotals(:units, wanted(j)) = &
          subtotals(:units, wanted(j)) + times * terms(:units, wanted(j))
      end do
      if (z_free > 0) call add_z_sums(units, times)
    end subroutine add_units

    ! Compute each unit's terms at its own dispersion d s, with derivatives in d.
    subroutine evaluate_varying(units, k, m)
      integer, intent(in) :: units
      real(dp), intent(in) :: k(units), m(units)

      real(dp) :: s(batch), own(batch)
      integer :: j

      s = 0
      do j = 1, z_width
        s(:units) = s(:units) + z_terms(2, j) * centred(:units, j)
      end do
      s = max(-max_log_s, min(max_log_s, s))
      s = exp(s)
      own = law%dispersion * s
      call evaluate(law, units, k, m, terms, own)
      terms(:, gradient_at(of_d)) = s * terms(:, gradient_at(of_d))
      terms(:, hessian_at(of_d, of_d)) = s * terms(:, hessian_at(of_d, of_d))
      do j = 1, size(gradient_at)  ! which multiplies that last one a second time
        terms(:, hessian_at(j, of_d)) = s * terms(:, hessian_at(j, of_d))
      end do
    end subroutine evaluate_varying

    ! Add the units' derivatives in the slopes b, by the formulas at the head of this file.
    subroutine add_z_sums(units, times)
      integer, intent(in) :: units
      real(dp), intent(in) :: times(units)

      real(dp) :: in_d_twice(batch), scaled(batch), crossed, d
      integer :: i, j

      d = law%dispersion
      in_d_twice = d * terms(:, hessian_at(of_d, of_d))
      if (squares == 0) in_d_twice = in_d_twice + terms(:, gradient_at(of_d))
      do j = 1, z_free
        scaled(:units) = times * centred(:units, j)
        z_sums(j, 1) = z_sums(j, 1) + d * dot(units, scaled, terms(:, gradient_at(of_d)))
        do i = 1, parts
          if (variables(i) == of_d) cycle
          crossed = dot(units, scaled, terms(:, hessian_at(variables(i), of_d)))
          z_sums(j, variables(i)) = z_sums(j, variables(i)) + d * crossed
        end do
        z_sums(j, of_d) = z_sums(j, of_d) + dot(units, scaled, in_d_twice)
        scaled(:units) = scaled(:units) * in_d_twice(:units)
        do i = 1, j
          z_sums(j, 4 + i) = z_sums(j, 4 + i) + d * dot(units, scaled, centred(:, i))
          z_sums(i, 4 + j) = z_sums(j, 4 + i)
        end do
      end do
    end subroutine add_z_sums

    ! Fill the vectors and the curvature of a batch in which each row is a unit.
    subroutine fill_rows()
      real(dp) :: negated(batch)
      integer :: j

      do j = 1, z_width
        centred(:n, j) = z(first:last, j) - z_terms(1, j)
      end do
      call add_units(n, claims(first:last), mean, weight)
      negated(:n) = -weight(:n)
      curvature(:n) = negated(:n) * terms(:n, hessian_at(log_mean, log_mean))
      vectors(gradient_entry, :n, 1) = weight(:n) * terms(:n, gradient_at(log_mean))
      vectors(constant_entry, :n, 1) = curvature(:n)
      do j = 1, width
        call set_entry(constant_entry + j, curvature, dense(first:last, j))
      end do
      do j = 1, parts
        call set_entry(constant_entry + width + j, negated, &
                       terms(:, hessian_at(log_mean, variables(j))))
      end do
      if (z_free == 0) return
      negated(:n) = law%dispersion * negated(:n) * terms(:n, hessian_at(log_mean, of_d))
      do j = 1, z_free
        call set_entry(constant_entry + width + parts + j, negated, centred(:, j))
      end do
    end subroutine fill_rows

    ! The same for a batch of whole policies, which end at its rows `stops`. Each adds
    ! outer u u' to the information, where u is the sum of its rows, each times its `portion`.
    subroutine fill_policies(units, k, stops)
      integer, intent(in) :: units, stops(units)
      real(dp), intent(in) :: k(n)

      real(dp), parameter :: once(batch) = 1
      real(dp), dimension(batch) :: total, expected, posterior, outer  ! K, M and c of each policy
      real(dp) :: by_unit(batch), portion(n), by_row(n), multinomial
      integer :: unit(n), i, j, start

      unit = 0
      unit(stops(:units - 1) + 1) = 1
      unit(1) = 1
      do i = 2, n
        unit(i) = unit(i) + unit(i - 1)
      end do
      call add_by_unit(unit, weight, k, total)
      call add_by_unit(unit, weight, mean, expected)
      do j = 1, z_width
        centred(:units, j) = z(first - 1 + stops, j) - z_terms(1, j)
      end do
      call add_units(units, total, expected, once)
      portion = mean(:n) / expected(unit)
      multinomial = sum(log_factorial(total(:units)))
      do i = 1, n
        if (k(i) > 0) then
          multinomial = multinomial + weight(i) * (k(i) * log(portion(i)) - log_factorial(k(i)))
        end if
      end do
      subtotals(1, value_at) = subtotals(1, value_at) + multinomial

      portion = weight(:n) * portion
      posterior(:units) = total(:units) - terms(:units, gradient_at(log_mean))
      vectors(gradient_entry, :n, 1) = weight(:n) * k - posterior(unit) * portion
      if (squares /= 0) then  ! u is then the policy's gradient, and nothing else is added
        portion = vectors(gradient_entry, :n, 1)
        posterior(:units) = 0
        outer(:units) = 1
      else
        outer(:units) = -(terms(:units, hessian_at(log_mean, log_mean)) + posterior(:units))
      end if
      curvature(:n) = posterior(unit) * portion
      by_row = with_variable(log_mean, unit)
      call set_entry(constant_entry, by_row, portion)
      do j = 1, width
        call add_by_unit(unit, portion, dense(first:last, j), by_unit)
        by_row = posterior(unit) * dense(first:last, j) + outer(unit) * by_unit(unit)
        call set_entry(constant_entry + j, by_row, portion)
      end do
      do j = 1, parts
        by_row = with_variable(variables(j), unit)
        call set_entry(constant_entry + width + j, by_row, portion)
      end do
      do j = 1, z_free
        by_row = law%dispersion * with_variable(of_d, unit) * centred(unit, j)
        call set_entry(constant_entry + width + parts + j, by_row, portion)
      end do
      start = 1
      do j = 1, units
        call add_outer(first - 1 + start, first - 1 + stops(j), cells(:, :paired_groups), slopes, &
                       portion(start:), outer(j), slot, used, u, diagonal, pairs)
        start = stops(j) + 1
      end do
    end subroutine fill_policies

    ! Return the factor of a policy's u in its information with one of its variables.
    elemental real(dp) function with_variable(variable, unit)
      integer, intent(in) :: variable, unit

      if (squares /= 0) then
        with_variable = terms(unit, gradient_at(variable))
      else
        with_variable = -terms(unit, hessian_at(log_mean, variable))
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

  ! Return each unit's log-probability and its gradient.
  !
  ! In
  !   units                 their number
  !   claims, mean          of each
  !   family, zeros, shape  the distribution, as for sum_rows
  !   dispersions           each unit's own, in place of the shape's; unless their number `own` is 0
  ! Out
  !   scores                for each unit the log-probability, then its derivatives in the log mean,
  !                         the share, the dispersion and the inflation
  subroutine score_units(units, own, claims, mean, family, zeros, shape, dispersions, scores) &
    bind(c)
    integer(c_int), value, intent(in) :: units, own, family, zeros
    real(dp), intent(in) :: claims(units), mean(units), shape(3), dispersions(own)
    real(dp), intent(out) :: scores(5, units)

    real(dp) :: terms(batch, n_terms), dispersion(batch)
    integer :: first, last

    terms = 0
    dispersion = shape(2)
    do first = 1, units, batch
      last = min(first - 1 + batch, units)
      if (own > 0) dispersion(:last - first + 1) = dispersions(first:last)
      call evaluate(law_t(family, zeros, shape(1), shape(2), shape(3)), last - first + 1, &
                   claims(first:last), mean(first:last), terms, dispersion)
      scores(:, first:last) = transpose(terms(:last - first + 1, :5))
    end do
  end subroutine score_units

end module fused_pass
