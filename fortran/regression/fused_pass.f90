! One pass over the rows of a regression gives its log-likelihood, score and information.
module fused_pass
  use, intrinsic :: iso_c_binding, only: c_int
  use design_sums, only: lanes, predict, add_sides, add_pairs, add_outer
  use unit_terms, only: dp, law_t, terms_t, observe
  implicit none
  private
  public :: sum_rows, score_units

  integer, parameter :: run = 256  ! rows handled at a time
  real(dp), parameter :: widest = 300  ! keeps a wild trial step's means finite

contains

  ! Sum the log-likelihood and its derivatives over rows. See design_sums for the model matrix.
  !
  ! cells, slopes, dense  the model matrix
  ! claims, exposure      one for each row
  ! weights               one for each row, or none: a weight of 2 is the row twice
  ! ends                  the last row of each policy; or none, and each row is a policy
  ! effects               the coefficients of the cells, the constant and the dense columns
  ! family, zeros, shape  the law; the shape is the share, the dispersion and the inflation
  ! free                  the parts of the shape that are estimated, numbered from 1
  ! totals                the log-likelihood and its derivatives in the shape, laid out as terms_t
  ! sides                 for each effect: its score, then its information with the constant,
  !                       each dense column and each free part of the shape
  ! diagonal, pairs       the information of the cells. Cells past `paired` meet no other such cell
  subroutine sum_rows(rows, groups, sloped, width, weighted, policies, columns, paired, parts, &
                      panels, cells, slopes, dense, claims, exposure, weights, ends, effects, &
                      family, zeros, shape, free, totals, sides, diagonal, pairs) bind(c)
    integer(c_int), value, intent(in) :: rows, groups, sloped, width, weighted, policies, columns
    integer(c_int), value, intent(in) :: paired, parts, panels, family, zeros
    integer(c_int), intent(in) :: cells(rows, groups), ends(policies), free(parts)
    real(dp), intent(in) :: slopes(rows, sloped), dense(rows, width), claims(rows), exposure(rows)
    real(dp), intent(in) :: weights(weighted), effects(columns), shape(3)
    real(dp), intent(out) :: totals(15), sides(lanes, columns, panels)
    real(dp), intent(out) :: diagonal(columns), pairs(paired, columns - width - 1)

    integer, parameter :: with_mean(3) = [2, 4, 7]  ! places in terms_t%h
    type(law_t) :: law
    type(terms_t) :: subtotal
    ! Of each row in the run. `vectors` holds what `sides` sums.
    real(dp), allocatable :: mean(:), copies(:), curvature(:), vectors(:, :), panel(:, :), u(:)
    integer, allocatable :: slot(:), used(:)
    integer :: first, last, n, policy, next, longest, j, k

    law = law_t(family, zeros, shape(1), shape(2), shape(3))
    longest = run
    if (policies > 0) longest = run + max(ends(1), maxval(ends(2:) - ends(:policies - 1)))
    allocate (mean(longest), copies(longest), curvature(longest), panel(lanes, longest))
    allocate (vectors(longest, lanes * panels), slot(columns), used(columns), u(columns))
    totals = 0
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
      mean(:n) = exposure(first:last) * exp(max(-widest, min(widest, mean(:n))))
      subtotal = terms_t(0, 0, 0)
      if (policies > 0) then
        k = first
        do j = policy, next - 1
          call take_policy(k, ends(j))
          k = ends(j) + 1
        end do
      else
        call take_rows()
      end if
      totals = totals + [subtotal%v, subtotal%g, subtotal%h]
      do j = 1, panels
        do k = 1, n
          panel(:, k) = vectors(k, lanes * (j - 1) + 1:lanes * j)
        end do
        call add_sides(first, n, cells, slopes, dense, panel, columns, sides(:, :, j))
      end do
      call add_pairs(first, n, cells, slopes, curvature, diagonal, pairs)
    end do

  contains

    subroutine take_rows()
      type(terms_t) :: terms
      integer :: i, j

      do i = 1, n
        call observe(law, claims(first + i - 1), mean(i), terms)
        subtotal%v = subtotal%v + copies(i) * terms%v
        vectors(i, 1) = copies(i) * terms%g(1)
        curvature(i) = -copies(i) * terms%h(1)
        if (parts == 0) cycle
        subtotal%g = subtotal%g + copies(i) * terms%g
        subtotal%h = subtotal%h + copies(i) * terms%h
        do j = 1, parts
          vectors(i, 2 + width + j) = -copies(i) * terms%h(with_mean(free(j)))
        end do
      end do
      vectors(:n, 2) = curvature(:n)
      do j = 1, width
        vectors(:n, 2 + j) = curvature(:n) * dense(first:last, j)
      end do
    end subroutine take_rows

    ! The policy's total follows the family, and splits over its rows as a multinomial.
    subroutine take_policy(top, bottom)
      integer, intent(in) :: top, bottom

      type(terms_t) :: terms
      real(dp) :: total, expected, surplus, outer, centre, inverse
      integer :: i, j, a, b, shift

      shift = first - 1
      a = top - shift
      b = bottom - shift
      total = 0
      expected = 0
      do i = a, b
        total = total + copies(i) * claims(i + shift)
        expected = expected + copies(i) * mean(i)
      end do
      call observe(law, total, expected, terms)
      subtotal%v = subtotal%v + terms%v
      subtotal%g = subtotal%g + terms%g
      subtotal%h = subtotal%h + terms%h
      if (total > 1) subtotal%v = subtotal%v + log_gamma(total + 1)
      surplus = total - terms%g(1)
      outer = -(terms%h(1) + surplus)
      inverse = 1 / expected
      do i = a, b
        associate (k => claims(i + shift))
          if (k > 0) subtotal%v = subtotal%v + copies(i) * k * log(mean(i) * inverse)
          if (k > 1) subtotal%v = subtotal%v - copies(i) * log_gamma(k + 1)
          mean(i) = copies(i) * mean(i) * inverse  ! from here on, the row's part of the total
          curvature(i) = surplus * mean(i)
          vectors(i, 1) = copies(i) * k - curvature(i)
          vectors(i, 2) = -terms%h(1) * mean(i)
        end associate
      end do
      do j = 1, width
        centre = dot_product(mean(a:b), dense(top:bottom, j))
        vectors(a:b, 2 + j) = mean(a:b) * (surplus * dense(top:bottom, j) + outer * centre)
      end do
      do j = 1, parts
        vectors(a:b, 2 + width + j) = -terms%h(with_mean(free(j))) * mean(a:b)
      end do
      call add_outer(top, bottom, cells, slopes, mean(a:b), outer, slot, used, u, diagonal, pairs)
    end subroutine take_policy

  end subroutine sum_rows

  ! Give each unit's log-probability, and its slopes in the log mean and the shape.
  subroutine score_units(units, claims, mean, family, zeros, shape, scores) bind(c)
    integer(c_int), value, intent(in) :: units, family, zeros
    real(dp), intent(in) :: claims(units), mean(units), shape(3)
    real(dp), intent(out) :: scores(5, units)

    type(terms_t) :: terms
    integer :: i

    do i = 1, units
      call observe(law_t(family, zeros, shape(1), shape(2), shape(3)), claims(i), mean(i), terms)
      scores(:, i) = [terms%v, terms%g]
    end do
  end subroutine score_units

end module fused_pass
