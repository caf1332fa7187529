! Products with the model matrix, for a batch of rows short enough to stay in the cache.
!
! A row has one cell in each group of factors, and a value in each dense column. Cells are numbered
! from 1 through all the groups. The first size(slopes, 2) groups carry a value; the others carry 1.
module design_sums
  use jets, only: dp
  implicit none
  private
  public :: lanes, predict, add_products, add_pairs, add_sparse_pairs, add_outer, dot

  ! Vectors are added in panels of this fixed length, for which the compiler needs no loop.
  integer, parameter :: lanes = 4

contains

  ! A dot product. The entries take turns at several sums, so that none waits for the one before.
  pure real(dp) function dot(n, a, b)
    integer, intent(in) :: n
    real(dp), intent(in) :: a(n), b(n)

    real(dp) :: sums(2 * lanes)
    integer :: i

    sums = 0
    do i = 1, n - size(sums) + 1, size(sums)
      sums = sums + a(i:i + size(sums) - 1) * b(i:i + size(sums) - 1)
    end do
    dot = sum(sums) + sum(a(i:) * b(i:))
  end function dot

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
    do j = size(slopes, 2) + 1, size(cells, 2) - 1, 2
      eta = eta + effects(cells(first:last, j)) + effects(cells(first:last, j + 1))
    end do
    if (j == size(cells, 2)) eta = eta + effects(cells(first:last, j))
    do j = 1, size(dense, 2)
      eta = eta + effects(constant + j) * dense(first:last, j)
    end do
  end subroutine predict

  ! Add the transposed model matrix times one panel of the rows' vectors. If the last group carries
  ! no values, the constant is left out: its sum is that of the group's cells.
  pure subroutine add_products(first, n, cells, slopes, dense, panel, columns, products)
    integer, intent(in) :: first, n, columns
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :), dense(:, :)
    real(dp), intent(in) :: panel(lanes, first:first + n - 1)
    real(dp), intent(inout) :: products(lanes, columns)

    integer :: i, j, last, constant, cell
    real(dp) :: total(lanes), odd(lanes), even(lanes)

    last = first + n - 1
    constant = columns - size(dense, 2)
    do j = 1, size(slopes, 2)
      do i = first, last
        cell = cells(i, j)
        total = products(:, cell) + slopes(i, j) * panel(:, i)
        products(:, cell) = total
      end do
    end do
    do j = size(slopes, 2) + 1, size(cells, 2)
      do i = first, last
        cell = cells(i, j)
        total = products(:, cell) + panel(:, i)
        products(:, cell) = total
      end do
    end do
    if (size(cells, 2) == size(slopes, 2)) then
      products(:, constant) = products(:, constant) + sum(panel, 2)
    end if
    do j = 1, size(dense, 2)
      ! Rows take turns at two sums, so that none waits for the one before.
      odd = 0
      even = 0
      do i = first, last - 1, 2
        odd = odd + dense(i, j) * panel(:, i)
        even = even + dense(i + 1, j) * panel(:, i + 1)
      end do
      if (i == last) odd = odd + dense(i, j) * panel(:, i)
      products(:, constant + j) = products(:, constant + j) + (odd + even)
    end do
  end subroutine add_products

  ! Add the rows' weights to each pair of their cells, and to the diagonal of the first `squared`
  ! groups. A pair goes on either side of the diagonal, but the last group's cell is its column.
  pure subroutine add_pairs(first, n, cells, slopes, weight, squared, diagonal, pairs)
    integer, intent(in) :: first, n, squared
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :)
    real(dp), intent(in) :: weight(first:first + n - 1)
    real(dp), intent(inout), contiguous :: diagonal(:), pairs(:, :)

    integer :: i, a, b, last
    real(dp) :: x

    last = first + n - 1
    do a = 1, size(cells, 2)
      do b = merge(a, a + 1, a <= squared), size(cells, 2)
        do i = first, last  ! the compiler moves these tests out of the loop
          x = weight(i)
          if (a <= size(slopes, 2)) x = x * slopes(i, a)
          if (b <= size(slopes, 2)) x = x * slopes(i, b)
          if (a == b) then
            diagonal(cells(i, a)) = diagonal(cells(i, a)) + x
          else
            pairs(cells(i, a), cells(i, b)) = pairs(cells(i, a), cells(i, b)) + x
          end if
        end do
      end do
    end do
  end subroutine add_pairs

  ! The same sums, a row at a time and without the values that are 0. Penalised splines have many
  ! groups, and for a row that lies on a knot most of their basis functions are 0.
  pure subroutine add_sparse_pairs(first, n, cells, slopes, weight, squared, diagonal, pairs)
    integer, intent(in) :: first, n, squared
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :)
    real(dp), intent(in) :: weight(first:first + n - 1)
    real(dp), intent(inout), contiguous :: diagonal(:), pairs(:, :)

    ! Each row's cells that have a value, those values, and their number.
    integer, allocatable :: used(:, :), counts(:)
    real(dp), allocatable :: values(:, :)
    integer :: i, a, b, column
    real(dp) :: x

    allocate (used(size(cells, 2), first:first + n - 1), counts(first:first + n - 1))
    allocate (values(size(cells, 2), first:first + n - 1))
    counts = 0
    do a = 1, size(cells, 2)
      do i = first, first + n - 1
        x = 1
        if (a <= size(slopes, 2)) x = slopes(i, a)
        if (a <= squared) diagonal(cells(i, a)) = diagonal(cells(i, a)) + weight(i) * x**2
        used(counts(i) + 1, i) = cells(i, a)
        values(counts(i) + 1, i) = x
        counts(i) = counts(i) + merge(1, 0, abs(x) > 0)
      end do
    end do
    do i = first, first + n - 1
      do b = 2, counts(i)
        column = used(b, i)
        x = weight(i) * values(b, i)
        do a = 1, b - 1
          pairs(used(a, i), column) = pairs(used(a, i), column) + x * values(a, i)
        end do
      end do
    end do
  end subroutine add_sparse_pairs

  ! Add weight * u * transpose(u) over the cells, where u is the sum of one policy's rows, each
  ! times its portion. `slot`, `used` and `u` are workspace; `slot` is all 0 on entry and on return.
  pure subroutine add_outer(first, last, cells, slopes, portion, weight, slot, used, u, &
                            diagonal, pairs)
    integer, intent(in) :: first, last
    integer, intent(in), contiguous :: cells(:, :)
    real(dp), intent(in), contiguous :: slopes(:, :)
    real(dp), intent(in) :: portion(first:last), weight
    integer, intent(inout), contiguous :: slot(:), used(:)
    real(dp), intent(inout), contiguous :: u(:), diagonal(:), pairs(:, :)

    integer :: i, j, cell, count
    real(dp) :: x

    count = 0
    do j = 1, size(cells, 2)
      do i = first, last
        cell = cells(i, j)
        x = portion(i)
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
