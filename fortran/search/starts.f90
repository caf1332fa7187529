! The starting values of one table's Newton runs: on each face of the parameter space, where the
! family becomes a simpler one, simplest first; then at enough inner points to reach every maximum.
module starts
  use parametrisations, only: parametrisation_t, coordinates, free, fixed_t, is_free, &
                              new_parametrisation
  use family_type, only: family_t
  use jets, only: dp, i8, log1p
  use newton, only: newton_run_t, new_run, waiting
  use row_terms, only: open_end
  implicit none
  private
  public :: summary_t, summarise_table, start_table

  ! Rough figures of a table, for one unit of exposure.
  type, bind(c) :: summary_t
    real(dp) :: rate      ! the mean of the parent distribution
    real(dp) :: spread     ! its variance / mean - 1, and not negative
    real(dp) :: exposure   ! of the average policy
    real(dp) :: largest    ! the highest claim rate of any policy
    real(dp) :: irregular  ! 1 if the likelihood may have more than one maximum, and otherwise 0
    real(dp) :: one_class       ! 1 if every policy may lie in the least class, and otherwise 0
    real(dp) :: extra      ! the start of the fourth coordinate
  end type summary_t

  integer, parameter :: grid_size = 10

contains

  ! Summarise a table by its factorial moments. Unless `least` is 0, the classes below it are
  ! missing.
  pure type(summary_t) function summarise_table(low, high, exposure, policies, least) result(s)
    integer(i8), intent(in) :: low(:), high(:), least
    real(dp), intent(in) :: exposure(:), policies(:)

    real(dp) :: k, t, w, n, years, claims, claim_years, pairs, pair_years, triples, second, third
    integer :: i

    s = summary_t(0.0_dp, 0.0_dp, 0.0_dp, 0.0_dp, 0.0_dp, 1.0_dp, 0.0_dp)
    n = 0
    years = 0
    claims = 0
    claim_years = 0
    pairs = 0
    pair_years = 0
    triples = 0
    do i = 1, size(low)
      w = policies(i)
      if (.not. w > 0 .or. high(i) < least) cycle
      k = real(low(i) + merge(low(i), high(i), high(i) == open_end), dp) / 2
      t = exposure(i)
      n = n + w
      years = years + w * t
      claims = claims + w * k
      claim_years = claim_years + w * k * t
      pairs = pairs + w * k * max(k - 1, 0.0_dp)
      pair_years = pair_years + w * k * max(k - 1, 0.0_dp) * t
      triples = triples + w * k * max(k - 1, 0.0_dp) * max(k - 2, 0.0_dp)
      s%largest = max(s%largest, k / t)
      if (low(i) > least) s%one_class = 0
      if (high(i) > low(i) .or. abs(t - 1) > 0) s%irregular = 1
    end do
    ! For the negative binomial, truncated or not, these are mean + spread and mean + 2 spread.
    second = pairs / max(claim_years, tiny(k))
    third = triples / max(pair_years, tiny(k))
    s%rate = claims / years
    if (least > 0) s%rate = min(max(2 * second - third, 0.05_dp * second), second)
    if (.not. s%rate > 0) s%rate = 1 / years
    s%spread = max(second - s%rate, 0.0_dp)
    s%exposure = years / n
    s%largest = max(s%largest, s%rate)
    ! Short tables of rare claims have one maximum in every two-parameter family.
    if (second > 1 .or. s%largest > 12) s%irregular = 1
  end function summarise_table

  ! Add the table's runs after the first `used`.
  !   family    in  one that is not compiled has no inner starts but the given ones
  !   given    in  rate, share, spread and the fourth coordinate; NaN for none
  !   thorough  in  false to use the given starts alone
  subroutine start_table(family, fixed, s, given, thorough, table, runs, used)
    type(family_t), intent(in) :: family
    type(fixed_t), intent(in) :: fixed
    type(summary_t), intent(in) :: s
    real(dp), intent(in) :: given(:, :)
    logical, intent(in) :: thorough
    integer(i8), intent(in) :: table
    type(newton_run_t), intent(inout) :: runs(:)
    integer, intent(inout) :: used

    type(parametrisation_t) :: parametrisation
    real(dp) :: small, top, extra
    integer(i8) :: on_face
    integer :: first, i
    logical :: faces_wait

    ! With one maximum at most, the faces seldom need runs of their own; see `release_faces`. That
    ! saves most of the work where the rate may vanish. Elsewhere a face takes a single step.
    faces_wait = s%irregular <= 0 .and. s%one_class <= 0 .and. fixed%may_vanish > 0 .and. &
                 is_free(fixed%spread) .and. .not. is_free(fixed%poisson)
    small = min(s%rate + s%spread, 1 / s%exposure)
    top = s%largest * (1 + log1p(s%largest * s%exposure))
    extra = s%extra
    if (thorough) call start_on_faces()
    call use_face(fixed%poisson, fixed%mixed, fixed%spread, fixed%shape, 0_i8)
    ! At a maximum the mean cluster, spread / log(1 + spread), is at most the largest count. Far
    ! past that lies only a long ridge back to the Poisson.
    if (abs(fixed%poisson) > 0 .and. fixed%divergence <= 0 .and. parametrisation%high(3) > 0) then
      parametrisation%high(3) = log1p(30 * top / parametrisation%unit(3))
    end if
    do i = 1, size(given, 2)
      extra = given(4, i)
      if (given(1, i) >= 0) call add(given(1, i), given(2, i), given(3, i))
    end do
    extra = s%extra
    if (.not. thorough .or. .not. family%is_compiled) return
    if (family%has_share .and. abs(fixed%poisson) > 0) then
      call start_on_grid()
    else
      call start_on_spreads()
    end if

  contains

    subroutine start_on_faces()
      real(dp) :: rate

      if (is_free(fixed%mixed)) then
        if (s%one_class > 0 .and. fixed%poisson <= 0) then
          call use_face(0.0_dp, 0.0_dp, max(fixed%spread, 0.0_dp), free, 1_i8)
          call add(s%rate, 1.0_dp, 0.0_dp)
        end if
        if (fixed%poisson > 0) then  ! the Poisson part alone
          call use_face(0.0_dp, fixed%poisson, 0.0_dp, free, 1_i8)
          call add(s%rate, 1.0_dp, 0.0_dp)
        end if
      end if
      rate = s%rate + s%spread * fixed%may_vanish
      if (is_free(fixed%poisson) .and. is_free(fixed%mixed)) then
        call use_face(0.0_dp, free, 0.0_dp, free, 1_i8)
        call add(rate, 1.0_dp, 0.0_dp)
      else if (is_free(fixed%spread) .and. is_free(fixed%shape)) then
        call use_face(fixed%poisson, fixed%mixed, 0.0_dp, free, 1_i8)
        call add(rate, 1.0_dp, 0.0_dp)
      end if
      if (fixed%may_vanish > 0 .and. fixed%poisson <= 0 .and. &
          all(is_free([fixed%mixed, fixed%spread, fixed%shape]))) then
        call use_face(0.0_dp, 0.0_dp, free, free, 1_i8)
        call add(rate, 1.0_dp, rate)
      end if
      if (is_free(fixed%poisson)) then
        call use_face(0.0_dp, fixed%mixed, fixed%spread, fixed%shape, 1_i8)
        call start_on_spreads()
      end if
    end subroutine start_on_faces

    subroutine start_on_spreads()
      call add(s%rate, 1.0_dp, s%spread)
      if (s%irregular <= 0 .or. .not. family%has_spread) return
      call add(s%rate, 1.0_dp, 0.1_dp * small)
      call add(s%rate, 1.0_dp, s%largest)
    end subroutine start_on_spreads

    subroutine start_on_grid()
      real(dp), parameter :: beside(3) = [0.7_dp, 0.9_dp, 0.98_dp]
      real(dp) :: bottom, excess, spread
      integer :: j

      bottom = 0.1_dp * small
      excess = max(s%spread, 0.1_dp * bottom)
      do j = 0, grid_size - 1
        spread = bottom * (top / bottom)**(j / (grid_size - 1.0_dp))
        call add(s%rate, min(excess / spread, 0.9_dp), spread)
        ! A table with two humps can have its maximum far from the sample's variance.
        if (s%irregular > 0 .and. j > 0 .and. mod(j, 3) == 0) call add(s%rate, 0.5_dp, spread)
      end do
      if (s%irregular <= 0) return
      ! And a gamma near the lowest claim rate can raise one close beside the negative binomial.
      do j = 1, size(beside)
        call add(s%rate, beside(j), excess / beside(j)**2)
      end do
    end subroutine start_on_grid

    ! Choose the parametrisation of the starts that follow.
    subroutine use_face(poisson, mixed, spread, shape, face)
      real(dp), intent(in) :: poisson, mixed, spread, shape
      integer(i8), intent(in) :: face

      parametrisation = new_parametrisation( &
        fixed_t(poisson, mixed, spread, shape, fixed%extra_low, fixed%extra_high, &
                fixed%may_vanish, fixed%divergence), s%rate, s%spread, s%exposure)
      on_face = face
      first = used + 1
    end subroutine use_face

    ! Add a start. If fixed parameters displace it, one copy keeps its rate, and another follows the
    ! likelihood's ridge. Where the rate may vanish only the share matters, and a third keeps that.
    subroutine add(rate, share, spread)
      real(dp), intent(in) :: rate, share, spread

      real(dp) :: mixed, other

      mixed = rate * share
      other = mixed
      associate (h => parametrisation%fixed)
        if (h%poisson > 0) mixed = max(rate - h%poisson, 0.05_dp * mixed)
        if (.not. is_free(h%mixed)) mixed = h%mixed
        if (h%shape > 0) other = h%shape * spread
        if (h%spread > 0 .and. is_free(h%poisson)) other = other * spread / h%spread
        if (is_free(h%poisson)) other = min(other, max(mixed, 0.95_dp * rate))
      end associate
      call add_once(coordinates(parametrisation, max(rate - mixed, 0.0_dp), mixed, spread, extra))
      if (abs(other - mixed) > 0 .and. other > 0) then
        call add_once(coordinates(parametrisation, max(rate - other, 0.0_dp), other, spread, extra))
      end if
      if (fixed%may_vanish <= 0 .or. share >= 1) return
      other = 0
      if (parametrisation%fixed%shape > 0) other = parametrisation%fixed%shape * spread / share
      if (parametrisation%fixed%poisson > 0) other = parametrisation%fixed%poisson / (1 - share)
      if (other <= 0 .or. other > rate) return
      call add_once(coordinates(parametrisation, other * (1 - share), other * share, spread, extra))
    end subroutine add

    subroutine add_once(x)
      real(dp), intent(in) :: x(4)

      integer :: j

      do j = first, used
        if (maxval(abs(runs(j)%x - x)) < 1.0e-3_dp) return
      end do
      used = used + 1
      call new_run(runs(used), parametrisation, table, on_face, x)
      if (on_face > 0 .and. faces_wait) runs(used)%state = waiting
    end subroutine add_once

  end subroutine start_table

end module starts
