! Frequency tables as the solvers want them: tail sums, laid out across lanes.
module tables
  use base, only: dp, i8, lanes
  implicit none
  private
  public :: summary_t, summarise, gather_tails

  type :: summary_t
    logical :: valid
    integer :: last     ! the last class that holds a policy
    real(dp) :: n       ! policies
    real(dp) :: mean
    real(dp) :: excess  ! variance / mean - 1
  end type summary_t

contains

  ! Check one table and sum it up. tails(c) is the number of policies in class c or above.
  pure subroutine summarise(claims, policies, tails, summary)
    integer(i8), contiguous, intent(in) :: claims(:)
    real(dp), contiguous, intent(in) :: policies(:)
    real(dp), contiguous, intent(out) :: tails(:)
    type(summary_t), intent(out) :: summary

    real(dp), parameter :: largest_count = 2.0_dp**53
    real(dp) :: n, total, pairs, k, y
    integer :: c, last

    summary = summary_t(.false., 0, 0.0_dp, 0.0_dp, 0.0_dp)
    n = 0
    total = 0
    pairs = 0
    last = 0
    do c = size(claims), 1, -1
      y = policies(c)
      if (.not. (y >= 0 .and. y <= largest_count)) return
      if (y > real(int(y, i8), dp)) return
      if (last == 0 .and. y > 0) last = c
      k = real(claims(c), dp)
      n = n + y
      total = total + k * y
      pairs = pairs + k * (k - 1) * y
      tails(c) = n
    end do
    if (last == 0) return
    summary = summary_t(.true., last, n, total / n, 0.0_dp)
    ! Products of whole numbers, so that a variance equal to the mean gives exactly zero.
    if (total > 0) summary%excess = (n * pairs - total * total) / (n * total)
  end subroutine summarise

  ! Put the tail sums of table chosen(lane) into each lane, up to the last class in use.
  pure subroutine gather_tails(tails, summaries, chosen, packed, last)
    real(dp), contiguous, intent(in) :: tails(:, :)
    type(summary_t), intent(in) :: summaries(:)
    integer, intent(in) :: chosen(lanes)
    real(dp), contiguous, intent(inout) :: packed(:, :)
    integer, intent(out) :: last

    integer :: lane

    last = maxval(summaries(chosen)%last)
    do lane = 1, lanes
      packed(lane, :last) = tails(:last, chosen(lane))
    end do
  end subroutine gather_tails

end module tables
