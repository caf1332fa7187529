! One pass over the rows of a regression gives its log-likelihood, score and information.
module fused_pass
  use, intrinsic :: iso_c_binding, only: c_int
  use design_sums, only: lanes, predict, add_sides, add_pairs, add_outer
  use jets, only: dp
  use special, only: log_factorials, log_stirling, near
  use unit_terms, only: bends_at, law_t, observe, run, slopes_at
  implicit none
  private
  public :: sum_rows, score_units

  real(dp), parameter :: widest = 300  ! keeps a wild trial step's means finite

contains

  ! Sum the log-likelihood and its derivatives over rows. See design_sums for the model matrix.
  !
  ! firsts                each group's first cell, and one past the last
  ! cells, slopes, dense  the model matrix
  ! claims, exposure      one for each row
  ! weights               one for each row, or none: a weight of 2 is the row twice
  ! ends                  the last row of each policy; or none, and each row is a policy
  ! effects               the coefficients of the cells, the constant and the dense columns
  ! family, zeros, shape  the law; the shape is the share, the dispersion and the inflation
  ! free                  the parts of the shape that are estimated, numbered from 1
  ! totals                the log-likelihood and its derivatives in the shape, as in unit_terms
  ! sides                 for each effect: its score, then its information with the constant,
  !                       each dense column and each free part of the shape
  ! diagonal, pairs       the information of the cells. Without policies, no two cells of the
  !                       last group meet, so `paired` need not count them
  subroutine sum_rows(rows, groups, sloped, width, weighted, policies, columns, paired, parts, &
                      panels, firsts, cells, slopes, dense, claims, exposure, weights, ends, &
                      effects, family, zeros, shape, free, totals, sides, diagonal, pairs) &
    bind(c)
    integer(c_int), value, intent(in) :: rows, groups, sloped, width, weighted, policies, columns
    integer(c_int), value, intent(in) :: paired, parts, panels, family, zeros
    integer(c_int), intent(in) :: firsts(groups + 1), cells(rows, groups), ends(policies)
    integer(c_int), intent(in) :: free(parts)
    real(dp), intent(in) :: slopes(rows, sloped), dense(rows, width), claims(rows), exposure(rows)
    real(dp), intent(in) :: weights(weighted), effects(columns), shape(3)
    real(dp), intent(out) :: totals(15), sides(lanes, columns, panels)
    real(dp), intent(out) :: diagonal(columns), pairs(paired, columns - width - 1)

    type(law_t) :: law
    real(dp) :: terms(run, 15), tally(run, 15)  ! of a run's units; and summed over the runs
    ! Of each row in the run. `vectors` holds what `sides` sums.
    real(dp), allocatable :: mean(:), copies(:), curvature(:), vectors(:, :, :), u(:)
    integer, allocatable :: slot(:), used(:), wanted(:)
    integer :: first, last, n, policy, next, longest, squared, top, j

    law = law_t(family, zeros, shape(1), shape(2), shape(3))
    top = columns - width - 1
    squared = merge(groups, sloped, policies > 0)
    longest = run
    if (policies > 0) longest = run + max(ends(1), maxval(ends(2:) - ends(:policies - 1)))
    allocate (mean(longest), copies(longest), curvature(longest), vectors(lanes, longest, panels))
    allocate (slot(columns), used(columns), u(columns))
    allocate (wanted, source=[1, slopes_at(1 + free), &
                              (bends_at(1 + free(:j), 1 + free(j)), j=1, parts)])
    terms = 0
    tally = 0
    sides = 0
    diagonal = 0
    pairs = 0
    vectors = 0
    slot = 0
    copies = 1
    last = 0
    next = 1
    do while (last < rows)
      first = last + 1
      last = min(last + run, rows)
      policy = next
      if (policies > 0) then
        do while (ends(next) < last)
          next = next + 1
        end do
        last = ends(next)
        next = next + 1
      end if
      n = last - first + 1
      if (weighted > 0) copies(:n) = weights(first:last)
      call predict(first, n, cells, slopes, dense, effects, mean)
      mean(:n) = max(-widest, min(widest, mean(:n)))
      mean(:n) = exposure(first:last) * exp(mean(:n))
      if (policies > 0) then
        call take_policies(next - policy, claims(first:last), ends(policy:next - 1) - (first - 1))
      else
        call take_rows()
      end if
      do j = 1, panels
        call add_sides(first, n, cells, slopes, dense, vectors(:, :, j), columns, sides(:, :, j))
      end do
      call add_pairs(first, n, cells, slopes, curvature, squared, diagonal, pairs)
    end do
    totals = sum(tally, dim=1)
    ! What a group without values gives more cheaply than the rows do.
    if (groups > sloped) sides(:, top + 1, :) = sum(sides(:, firsts(groups):top, :), dim=2)
    if (groups > squared) diagonal(firsts(sloped + 1):top) = sides(2, firsts(sloped + 1):top, 1)

  contains

    ! Set one entry, counted from 0, of every row's vector to a product.
    subroutine set_entry(place, a, b)
      integer, intent(in) :: place
      real(dp), intent(in) :: a(n), b(n)

      vectors(1 + mod(place, lanes), :n, 1 + place / lanes) = a * b
    end subroutine set_entry

    subroutine take_rows()
      integer :: j

      call observe(law, n, claims(first:last), mean, terms)
      do j = 1, size(wanted)
        tally(:n, wanted(j)) = tally(:n, wanted(j)) + copies(:n) * terms(:n, wanted(j))
      end do
      curvature(:n) = -copies(:n) * terms(:n, bends_at(1, 1))
      vectors(1, :n, 1) = copies(:n) * terms(:n, slopes_at(1))
      vectors(2, :n, 1) = curvature(:n)
      do j = 1, width
        call set_entry(1 + j, curvature, dense(first:last, j))
      end do
      mean(:n) = -copies(:n)
      do j = 1, parts
        call set_entry(1 + width + j, mean, terms(:, bends_at(1, 1 + free(j))))
      end do
    end subroutine take_rows

    ! A policy's total follows the family, and splits over its rows as a multinomial.
    subroutine take_policies(units, k, stops)
      integer, intent(in) :: units, stops(units)
      real(dp), intent(in) :: k(n)

      real(dp), dimension(run) :: total, expected, surplus, outer, centre
      real(dp) :: part(n), split
      integer :: unit(n), i, j, start

      unit = 0
      unit(stops(:units - 1) + 1) = 1
      unit(1) = 1
      do i = 2, n
        unit(i) = unit(i) + unit(i - 1)
      end do
      total(:units) = 0
      expected(:units) = 0
      do i = 1, n
        total(unit(i)) = total(unit(i)) + copies(i) * k(i)
        expected(unit(i)) = expected(unit(i)) + copies(i) * mean(i)
      end do
      call observe(law, units, total, expected, terms)
      do j = 1, size(wanted)
        tally(:units, wanted(j)) = tally(:units, wanted(j)) + terms(:units, wanted(j))
      end do
      part = mean(:n) / expected(unit)
      split = sum(log_factorial(total(:units)))
      do i = 1, n
        if (k(i) > 0) split = split + copies(i) * (k(i) * log(part(i)) - log_factorial(k(i)))
      end do
      tally(1, 1) = tally(1, 1) + split

      part = copies(:n) * part
      surplus(:units) = total(:units) - terms(:units, slopes_at(1))
      outer(:units) = -(terms(:units, bends_at(1, 1)) + surplus(:units))
      curvature(:n) = surplus(unit) * part
      vectors(1, :n, 1) = copies(:n) * k - curvature(:n)
      vectors(2, :n, 1) = -terms(unit, bends_at(1, 1)) * part
      do j = 1, width
        centre(:units) = 0
        do i = 1, n
          centre(unit(i)) = centre(unit(i)) + part(i) * dense(first - 1 + i, j)
        end do
        mean(:n) = surplus(unit) * dense(first:last, j) + outer(unit) * centre(unit)
        call set_entry(1 + j, mean, part)
      end do
      do j = 1, parts
        mean(:n) = -terms(unit, bends_at(1, 1 + free(j)))
        call set_entry(1 + width + j, mean, part)
      end do
      start = 1
      do j = 1, units
        call add_outer(first - 1 + start, first - 1 + stops(j), cells, slopes, part(start:), &
                       outer(j), slot, used, u, diagonal, pairs)
        start = stops(j) + 1
      end do
    end subroutine take_policies

  end subroutine sum_rows

  elemental real(dp) function log_factorial(k)
    real(dp), intent(in) :: k

    if (k <= near) then
      log_factorial = log_factorials(int(k))
    else
      log_factorial = k * log(k) - k + log_stirling(k)
    end if
  end function log_factorial

  ! Give each unit's log-probability, and its slopes in the log mean and the shape.
  subroutine score_units(units, claims, mean, family, zeros, shape, scores) bind(c)
    integer(c_int), value, intent(in) :: units, family, zeros
    real(dp), intent(in) :: claims(units), mean(units), shape(3)
    real(dp), intent(out) :: scores(5, units)

    real(dp) :: terms(run, 15)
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
