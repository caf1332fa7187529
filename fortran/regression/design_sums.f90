! Products with the model matrix, for a run of rows short enough to stay in the cache.
!
! A row has one cell in each group of factors, and a value in each dense column. Cells are numbered
! from 1 through all the groups. The first size(slopes, 2) groups carry a value; the others carry 1.
module design_sums
  use unit_terms, only: dp
  implicit none
  private
  public :: lanes, predict, add_sides, add_pairs, add_outer

  ! Vectors are added in panels of this fixed length, for which the compiler needs no loop.
  integer, parameter :: lanes = 4

contains

  ! The linear predictor. The effects are the cells', the constant, then the dense columns'.
  pure subroutine predict(first, n, cells, slopes, dense, effects, eta)
    integer, intent(in) :: first, n
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :), dense(:, :), effects(:)
    real(dp), intent(out) :: eta(first:first + n - 1)

    integer :: j, last, constant

    last = first + n - 1
    constant = size(effects) - size(dense, 2)
    eta = effects(constant)
    do j = 1, size(slopes, 2)
      eta = eta + effects(cells(first:last, j)) * slopes(first:last, j)
    end do
    do j = size(slopes, 2) + 1, size(cells, 2)
      eta = eta + effects(cells(first:last, j))
    end do
    do j = 1, size(dense, 2)
      eta = eta + effects(constant + j) * dense(first:last, j)
    end do
  end subroutine predict

  ! Add the transposed model matrix times one panel of the rows' vectors.
  pure subroutine add_sides(first, n, cells, slopes, dense, panel, columns, sides)
    integer, intent(in) :: first, n, columns
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :), dense(:, :)
    real(dp), intent(in) :: panel(lanes, first:first + n - 1)
    real(dp), intent(inout) :: sides(lanes, columns)

    integer :: i, j, last, constant
    real(dp) :: total(lanes)

    last = first + n - 1
    constant = columns - size(dense, 2)
    do j = 1, size(slopes, 2)
      do i = first, last
        sides(:, cells(i, j)) = sides(:, cells(i, j)) + slopes(i, j) * panel(:, i)
      end do
    end do
    do j = size(slopes, 2) + 1, size(cells, 2)
      do i = first, last
        sides(:, cells(i, j)) = sides(:, cells(i, j)) + panel(:, i)
      end do
    end do
    total = 0
    do i = first, last
      total = total + panel(:, i)
    end do
    sides(:, constant) = sides(:, constant) + total
    do j = 1, size(dense, 2)
      total = 0
      do i = first, last
        total = total + dense(i, j) * panel(:, i)
      end do
      sides(:, constant + j) = sides(:, constant + j) + total
    end do
  end subroutine add_sides

  ! Add the rows' weights to each pair of their cells. A pair goes on either side of the diagonal,
  ! but the last group's cells are always the second index.
  pure subroutine add_pairs(first, n, cells, slopes, weight, diagonal, pairs)
    integer, intent(in) :: first, n
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :)
    real(dp), intent(in) :: weight(first:first + n - 1)
    real(dp), intent(inout), contiguous :: diagonal(:), pairs(:, :)

    integer :: i, a, b, last
    real(dp), dimension(first:first + n - 1) :: once, twice

    last = first + n - 1
    do a = 1, size(cells, 2)
      once = weight
      if (a <= size(slopes, 2)) once = weight * slopes(first:last, a)
      do b = a, size(cells, 2)
        twice = once
        if (b <= size(slopes, 2)) twice = once * slopes(first:last, b)
        if (b == a) then
          do i = first, last
            diagonal(cells(i, a)) = diagonal(cells(i, a)) + twice(i)
          end do
        else
          do i = first, last
            pairs(cells(i, a), cells(i, b)) = pairs(cells(i, a), cells(i, b)) + twice(i)
          end do
        end if
      end do
    end do
  end subroutine add_pairs

  ! Add weight * u * transpose(u) over the cells, where u is the sum of one policy's rows, each
  ! times its part. `slot` is workspace, all 0 on entry and on return; so are `used` and `u`,
  ! with any values.
  pure subroutine add_outer(first, last, cells, slopes, part, weight, slot, used, u, &
                            diagonal, pairs)
    integer, intent(in) :: first, last
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :)
    real(dp), intent(in) :: part(first:last), weight
    integer, intent(inout), contiguous :: slot(:), used(:)
    real(dp), intent(inout), contiguous :: u(:), diagonal(:), pairs(:, :)

    integer :: i, j, cell, count
    real(dp) :: x

    count = 0
    do j = 1, size(cells, 2)
      do i = first, last
        cell = cells(i, j)
        x = part(i)
        if (j <= size(slopes, 2)) x = x * slopes(i, j)
        if (slot(cell) == 0) then
          count = count + 1
          slot(cell) = count
          used(count) = cell
          u(count) = x
        else
          u(slot(cell)) = u(slot(cell)) + x
        end if
      end do
    end do
    do j = 1, count
      slot(used(j)) = 0
      diagonal(used(j)) = diagonal(used(j)) + weight * u(j)**2
      do i = 1, j - 1
        pairs(used(i), used(j)) = pairs(used(i), used(j)) + weight * u(i) * u(j)
      end do
    end do
  end subroutine add_outer

end module design_sums
