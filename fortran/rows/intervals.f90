! The probability of an interval of counts, for any distribution that has a recurrence.
module intervals
  use jets, only: constant, dp, exp_of, i8, jet_t, log_of, operator(+), operator(-)
  use recurrences, only: log_scaled, step, recurrence_t
  implicit none
  private
  public :: open_end, log_interval

  integer(i8), parameter :: open_end = 2_i8**62  ! the upper end of "k or more"
  integer(i8), parameter :: look_ahead_every = 16  ! steps; a look costs about as much as one step

contains

  ! log(P(low <= K <= high) / mean), for a low of 1 or more.
  !   start        in  a new recurrence
  !   log_zero     in  log P(0)
  !   log_nonzero  in  log(P(1 or more) / mean)
  pure type(jet_t) function log_interval(start, low, high, log_zero, log_nonzero) result(y)
    type(recurrence_t), intent(in) :: start
    integer(i8), intent(in) :: low, high
    type(jet_t), intent(in) :: log_zero, log_nonzero

    type(recurrence_t) :: w
    type(jet_t) :: rest
    real(dp) :: fall
    integer(i8) :: last, power
    logical :: may_subtract

    ! The share of the policies with claims that lies at low or above, by subtraction.
    w = start
    rest = constant(1.0_dp)
    do while (w%k < low)
      call step(w)
      if (is_spent(w)) call subtract_total(w, log_zero - log_nonzero, rest)
    end do
    if (low > 1) call subtract_total(w, log_zero - log_nonzero, rest)
    y = log_nonzero + log_of(rest)
    if (high == open_end .and. rest%v > 1.0e-3_dp) return

    ! A tail that is long beside its start must do with the subtraction, while that has digits.
    may_subtract = high == open_end .and. rest%v > 1.0e-13_dp
    last = high
    if (high == open_end) last = low + merge(2000 + 8 * low, 100000 + 16 * low, rest%v > 1.0e-9_dp)
    do while (w%k <= last)
      fall = w%q%v
      power = w%power
      call step(w)
      fall = scale(fall, int(power - w%power)) - w%q%v
      if (w%k < low + 3) cycle  ! at a boundary, two terms that vanish still have derivatives
      if (w%q%v**2 <= 1.0e-17_dp * fall * w%total%v .or. is_spent(w)) exit
      if (may_subtract .and. mod(w%k - low, look_ahead_every) == 0) then
        if (outlasts(w, fall, last)) return
      end if
    end do
    if (w%k <= last .or. .not. may_subtract) y = log_zero + log_scaled(w, w%total)
  end function log_interval

  ! Whether the terms will still count at `last`, so that summing that far is in vain. Once the
  ! Poisson part has died out, q(k) falls no faster than k**(-3/2) exp(-k loss).
  !   fall  in  q(k - 1) - q(k)
  pure logical function outlasts(w, fall, last)
    type(recurrence_t), intent(in) :: w
    real(dp), intent(in) :: fall
    integer(i8), intent(in) :: last

    real(dp) :: k, decline

    k = real(w%k, dp)
    ! Beyond four times its mean, the Poisson part's terms fall by more than half at each step.
    outlasts = k > 4 * w%own%v .and. fall < w%q%v / 2
    if (.not. outlasts) return
    decline = (k / real(last, dp))**1.5_dp * exp(-(real(last, dp) - k) * w%loss%v)
    outlasts = w%q%v * decline > 1.0e-17_dp * w%total%v
  end function outlasts

  ! Whether the terms have fallen so far that the total, which is scaled with them, could overflow.
  pure logical function is_spent(w)
    type(recurrence_t), intent(in) :: w

    is_spent = .not. w%total%v < 1.0e60_dp
  end function is_spent

  pure subroutine subtract_total(w, log_factor, rest)
    type(recurrence_t), intent(inout) :: w
    type(jet_t), intent(in) :: log_factor
    type(jet_t), intent(inout) :: rest

    if (w%total%v > 0) rest = rest - exp_of(log_scaled(w, w%total) + log_factor)
    w%total = constant(0.0_dp)
  end subroutine subtract_total

end module intervals
