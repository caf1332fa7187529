! Frequency tables as the solvers want them: checked, summed up, and laid out across lanes.
module groups
  use base, only: dp, i8, lanes, no, yes
  implicit none
  private
  public :: group_t, order_by_length, load

  type :: group_t
    real(dp), dimension(lanes) :: valid    ! an invalid table has a mean, excess and largest of 0
    real(dp), dimension(lanes) :: n        ! policies
    real(dp), dimension(lanes) :: mean
    real(dp), dimension(lanes) :: excess   ! variance / mean - 1
    real(dp), dimension(lanes) :: largest  ! the most claims of any policy
    integer :: used                        ! lanes
    integer :: last                        ! the last class that holds a policy in any lane
    integer(i8), allocatable :: claims(:)
    real(dp), allocatable :: policies(:, :), tails(:, :)  ! in each class; in it or above
  end type group_t

contains

  ! A group costs what its longest table does, so bring tables of like length together.
  pure subroutine order_by_length(policies, lengths, order)
    real(dp), contiguous, intent(in) :: policies(:, :)
    integer, intent(out) :: lengths(:), order(:)

    integer, parameter :: short = 12  ! classes, up to which sorting costs more than it saves
    integer :: bins(size(order)), filled(0:64), t, c

    lengths = size(policies, 1)
    order = [(t, t=1, size(order))]
    if (size(policies, 1) <= short .or. size(order) <= lanes) return

    filled = 0
    do t = 1, size(order)
      do c = size(policies, 1), 2, -1
        if (.not. abs(policies(c, t)) <= 0) exit
      end do
      lengths(t) = c
      bins(t) = 64 - leadz(int(c, i8)**2)  ! two to each doubling
      filled(bins(t)) = filled(bins(t)) + 1
    end do
    do c = 1, ubound(filled, 1)
      filled(c) = filled(c) + filled(c - 1)
    end do
    do t = 1, size(order)
      filled(bins(t) - 1) = filled(bins(t) - 1) + 1
      order(filled(bins(t) - 1)) = t
    end do
  end subroutine order_by_length

  ! Put the first `length` classes of the chosen tables into the lanes.
  pure subroutine load(policies, chosen, length, g)
    real(dp), contiguous, intent(in) :: policies(:, :)
    integer, contiguous, intent(in) :: chosen(:)
    integer, intent(in) :: length
    type(group_t), intent(inout) :: g

    real(dp), parameter :: all_whole = 2.0_dp**52, largest_count = 2.0_dp**53
    real(dp), dimension(lanes) :: n, total, pairs, largest, faults
    real(dp) :: k, y, rounded, most
    integer :: c, i
    logical :: valid

    g%used = size(chosen)
    n = 0
    total = 0
    pairs = 0
    largest = 0
    faults = 0
    do c = length, 1, -1
      k = real(g%claims(c), dp)
      do i = 1, g%used
        g%policies(i, c) = policies(c, chosen(i))
      end do
      do i = 1, g%used
        y = g%policies(i, c)
        rounded = merge((abs(y) + all_whole) - all_whole, y, y < all_whole)
        faults(i) = faults(i) + merge(abs(y - rounded), 1.0_dp, y <= largest_count)
        largest(i) = max(largest(i), merge(k, 0.0_dp, y > 0))
        n(i) = n(i) + y
        total(i) = total(i) + k * y
        pairs(i) = pairs(i) + k * (k - 1) * y
        g%tails(i, c) = n(i)
      end do
    end do

    do i = 1, g%used
      valid = faults(i) <= 0 .and. n(i) > 0
      g%valid(i) = merge(yes, no, valid)
      g%n(i) = n(i)
      g%mean(i) = merge(total(i) / n(i), 0.0_dp, valid)
      g%largest(i) = merge(largest(i), 0.0_dp, valid)
      ! Products of whole numbers, so that a variance equal to the mean gives exactly zero.
      y = (n(i) * pairs(i) - total(i)**2) / (n(i) * total(i))
      g%excess(i) = merge(y, 0.0_dp, g%mean(i) > 0)
    end do
    most = maxval(g%largest(:g%used))
    g%last = count(real(g%claims(:length), dp) <= most)
  end subroutine load

end module groups
