! Products with the sparse block E of the information, which joins the levels of a large factor to
! all the other coefficients. _glm/linalg.py eliminates those levels with them.
!
! E is stored by rows, one for each level, as in SciPy's csr_array: row l has the `values` at the
! places starts(l) to starts(l + 1) - 1, in rising `columns`. Places and columns count from 0.
! A call treats only the columns from `first` to `last`, whose dense part then stays in the cache.
module cross_block
  use, intrinsic :: iso_c_binding, only: c_int
  use jets, only: dp
  implicit none
  private
  public :: gram_panel, sampled_panel

contains

  ! Return some columns of the upper triangle of (R E)' (R E), where R = diag(scale).
  subroutine gram_panel(levels, entries, starts, columns, values, scale, first, last, gram) bind(c)
    integer(c_int), value, intent(in) :: levels, entries, first, last
    integer(c_int), intent(in) :: starts(levels + 1), columns(0:entries - 1)
    real(dp), intent(in) :: values(0:entries - 1), scale(levels)
    real(dp), intent(out) :: gram(0:last, first:last)

    integer :: level, a, b, start, finish, column
    real(dp) :: x

    gram = 0
    do level = 1, levels
      if (abs(scale(level)) <= 0) cycle
      start = starts(level)
      finish = starts(level + 1) - 1
      do b = start + count(columns(start:finish) < first), finish
        column = columns(b)
        if (column > last) exit
        x = scale(level) * values(b) * scale(level)
        !GCC$ unroll 4
        do a = start, b
          gram(columns(a), column) = gram(columns(a), column) + x * values(a)
        end do
      end do
    end do
  end subroutine gram_panel

  ! Compute the entries of the product E C at the places where E has one, for some columns of C.
  subroutine sampled_panel(levels, entries, width, starts, columns, values, first, last, panel, &
                           sampled) bind(c)
    integer(c_int), value, intent(in) :: levels, entries, width, first, last
    integer(c_int), intent(in) :: starts(levels + 1), columns(0:entries - 1)
    real(dp), intent(in) :: values(0:entries - 1), panel(0:width - 1, first:last)
    real(dp), intent(inout) :: sampled(0:entries - 1)

    integer :: level, a, b, start, finish, column
    real(dp) :: sums(4)  ! the entries take turns at these, so that none waits for the one before

    do level = 1, levels
      start = starts(level)
      finish = starts(level + 1) - 1
      do b = start + count(columns(start:finish) < first), finish
        column = columns(b)
        if (column > last) exit
        sums = 0
        do a = start, finish - 3, 4
          sums = sums + values(a:a + 3) * panel(columns(a:a + 3), column)
        end do
        sampled(b) = sum(sums) + sum(values(a:finish) * panel(columns(a:finish), column))
      end do
    end do
  end subroutine sampled_panel

end module cross_block
