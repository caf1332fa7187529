! The geometric law.
module geometric_rows
  use jets, only: dp, jet_t, log1p, through
  implicit none
  private
  public :: geometric_term

contains

  ! log(P(k) / mean) for k of 1 or more; if `or_more`, the same for the whole tail from k.
  pure type(jet_t) function geometric_term(k, mean, or_more) result(y)
    real(dp), intent(in) :: k
    type(jet_t), intent(in) :: mean
    logical, intent(in) :: or_more

    real(dp) :: m, ends, steps, value, slope, bend

    m = mean%v
    ends = merge(1.0_dp, 2.0_dp, or_more)
    value = -ends * log1p(m)
    slope = -ends / (1 + m)
    bend = ends / (1 + m)**2
    if (k > 1) then
      steps = k - 1
      value = value - steps * log1p(1 / m)
      slope = slope + steps / (m * (1 + m))
      bend = bend - steps * (1 + 2 * m) / (m * (1 + m))**2
    end if
    y = through(mean, value, slope, bend)
  end function geometric_term

end module geometric_rows
