! Where the climbers of one table start: on each face of the family, simplest first, and then
! inside it at enough points to reach every peak.
module starts
  use charts, only: chart_t, coordinates, free, held_t, is_free, new_chart
  use family_type, only: family_t
  use jets, only: dp, i8, log1p
  use newton, only: climber_t, new_climber, waiting
  use row_terms, only: open_end
  implicit none
  private
  public :: sketch_t, sketch_table, start_table

  ! Rough figures of a table, for one unit of exposure.
  type, bind(c) :: sketch_t
    real(dp) :: level      ! the mean of the parent law
    real(dp) :: spread     ! its variance / mean - 1, and not negative
    real(dp) :: exposure   ! of the average policy
    real(dp) :: largest    ! the highest claim rate of any policy
    real(dp) :: irregular  ! 1 if the likelihood may have more than one peak, and otherwise 0
    real(dp) :: lone       ! 1 if every policy may lie in the least class, and otherwise 0
    real(dp) :: extra      ! the start of the fourth coordinate
  end type sketch_t

  integer, parameter :: rungs = 10

contains

  ! From the factorial moments. Unless `least` is 0, the classes below it are missing.
  pure type(sketch_t) function sketch_table(low, high, exposure, policies, least) result(s)
    integer(i8), intent(in) :: low(:), high(:), least
    real(dp), intent(in) :: exposure(:), policies(:)

    real(dp) :: k, t, w, n, years, claims, claim_years, pairs, pair_years, triples, second, third
    integer :: i

    s = sketch_t(0.0_dp, 0.0_dp, 0.0_dp, 0.0_dp, 0.0_dp, 1.0_dp, 0.0_dp)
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
      if (low(i) > least) s%lone = 0
      if (high(i) > low(i) .or. abs(t - 1) > 0) s%irregular = 1
    end do
    ! For the negative binomial, truncated or not, these are mean + spread and mean + 2 spread.
    second = pairs / max(claim_years, tiny(k))
    third = triples / max(pair_years, tiny(k))
    s%level = claims / years
    if (least > 0) s%level = min(max(2 * second - third, 0.05_dp * second), second)
    if (.not. s%level > 0) s%level = 1 / years
    s%spread = max(second - s%level, 0.0_dp)
    s%exposure = years / n
    s%largest = max(s%largest, s%level)
    ! Short tables of rare claims have one peak in every two-parameter family.
    if (second > 1 .or. s%largest > 12) s%irregular = 1
  end function sketch_table

  ! Add the table's climbers after the first `used`.
  !   family    in  unless it is compiled, it brings its starts off the faces as seeds
  !   seeds     in  further starts: level, share, spread and the fourth coordinate; NaN for none
  !   thorough  in  false to start from the seeds alone
  subroutine start_table(family, held, s, seeds, thorough, table, climbers, used)
    type(family_t), intent(in) :: family
    type(held_t), intent(in) :: held
    type(sketch_t), intent(in) :: s
    real(dp), intent(in) :: seeds(:, :)
    logical, intent(in) :: thorough
    integer(i8), intent(in) :: table
    type(climber_t), intent(inout) :: climbers(:)
    integer, intent(inout) :: used

    type(chart_t) :: chart
    real(dp) :: small, top, extra
    integer(i8) :: on_face
    integer :: first, i
    logical :: faces_wait

    ! With one peak at most, the faces seldom need climbers of their own; see `wake_faces`. That
    ! saves most of the work where the level may vanish. Elsewhere a face takes a single step.
    faces_wait = s%irregular <= 0 .and. s%lone <= 0 .and. held%vanishes > 0 .and. &
                 is_free(held%spread) .and. .not. is_free(held%poisson)
    small = min(s%level + s%spread, 1 / s%exposure)
    top = s%largest * (1 + log1p(s%largest * s%exposure))
    extra = s%extra
    if (thorough) call start_on_faces()
    call enter(held%poisson, held%mixed, held%spread, held%shape, 0_i8)
    ! At a peak the mean cluster, spread / log(1 + spread), is at most the largest count. Far past
    ! that lies only a long ridge back to the Poisson.
    if (abs(held%poisson) > 0 .and. held%escape <= 0 .and. chart%high(3) > 0) then
      chart%high(3) = log1p(30 * top / chart%unit(3))
    end if
    do i = 1, size(seeds, 2)
      extra = seeds(4, i)
      if (seeds(1, i) >= 0) call add(seeds(1, i), seeds(2, i), seeds(3, i))
    end do
    extra = s%extra
    if (.not. thorough .or. .not. family%is_compiled) return
    if (family%has_share .and. abs(held%poisson) > 0) then
      call start_on_ladder()
    else
      call start_on_spreads()
    end if

  contains

    subroutine start_on_faces()
      real(dp) :: level

      if (is_free(held%mixed)) then
        if (s%lone > 0 .and. held%poisson <= 0) then
          call enter(0.0_dp, 0.0_dp, max(held%spread, 0.0_dp), free, 1_i8)
          call add(s%level, 1.0_dp, 0.0_dp)
        end if
        if (held%poisson > 0) then  ! the Poisson part alone
          call enter(0.0_dp, held%poisson, 0.0_dp, free, 1_i8)
          call add(s%level, 1.0_dp, 0.0_dp)
        end if
      end if
      level = s%level + s%spread * held%vanishes
      if (is_free(held%poisson) .and. is_free(held%mixed)) then
        call enter(0.0_dp, free, 0.0_dp, free, 1_i8)
        call add(level, 1.0_dp, 0.0_dp)
      else if (is_free(held%spread) .and. is_free(held%shape)) then
        call enter(held%poisson, held%mixed, 0.0_dp, free, 1_i8)
        call add(level, 1.0_dp, 0.0_dp)
      end if
      if (held%vanishes > 0 .and. held%poisson <= 0 .and. &
          all(is_free([held%mixed, held%spread, held%shape]))) then
        call enter(0.0_dp, 0.0_dp, free, free, 1_i8)
        call add(level, 1.0_dp, level)
      end if
      if (is_free(held%poisson)) then
        call enter(0.0_dp, held%mixed, held%spread, held%shape, 1_i8)
        call start_on_spreads()
      end if
    end subroutine start_on_faces

    subroutine start_on_spreads()
      call add(s%level, 1.0_dp, s%spread)
      if (s%irregular <= 0 .or. .not. family%has_spread) return
      call add(s%level, 1.0_dp, 0.1_dp * small)
      call add(s%level, 1.0_dp, s%largest)
    end subroutine start_on_spreads

    subroutine start_on_ladder()
      real(dp), parameter :: beside(3) = [0.7_dp, 0.9_dp, 0.98_dp]
      real(dp) :: bottom, excess, spread
      integer :: j

      bottom = 0.1_dp * small
      excess = max(s%spread, 0.1_dp * bottom)
      do j = 0, rungs - 1
        spread = bottom * (top / bottom)**(j / (rungs - 1.0_dp))
        call add(s%level, min(excess / spread, 0.9_dp), spread)
        ! A table with two humps can have its peak far from the sample's variance.
        if (s%irregular > 0 .and. j > 0 .and. mod(j, 3) == 0) call add(s%level, 0.5_dp, spread)
      end do
      if (s%irregular <= 0) return
      ! And a gamma near the lowest claim rate can raise one close beside the negative binomial.
      do j = 1, size(beside)
        call add(s%level, beside(j), excess / beside(j)**2)
      end do
    end subroutine start_on_ladder

    subroutine enter(poisson, mixed, spread, shape, face)
      real(dp), intent(in) :: poisson, mixed, spread, shape
      integer(i8), intent(in) :: face

      chart = new_chart(held_t(poisson, mixed, spread, shape, held%extra_low, held%extra_high, &
                               held%vanishes, held%escape), s%level, s%spread, s%exposure)
      on_face = face
      first = used + 1
    end subroutine enter

    ! What is held moves a start. One copy then keeps its level, and another follows the ridge.
    ! Where the level may vanish, a third keeps the share, which is then all that matters.
    subroutine add(level, share, spread)
      real(dp), intent(in) :: level, share, spread

      real(dp) :: mixed, other

      mixed = level * share
      other = mixed
      associate (h => chart%held)
        if (h%poisson > 0) mixed = max(level - h%poisson, 0.05_dp * mixed)
        if (.not. is_free(h%mixed)) mixed = h%mixed
        if (h%shape > 0) other = h%shape * spread
        if (h%spread > 0 .and. is_free(h%poisson)) other = other * spread / h%spread
        if (is_free(h%poisson)) other = min(other, max(mixed, 0.95_dp * level))
      end associate
      call add_once(coordinates(chart, max(level - mixed, 0.0_dp), mixed, spread, extra))
      if (abs(other - mixed) > 0 .and. other > 0) then
        call add_once(coordinates(chart, max(level - other, 0.0_dp), other, spread, extra))
      end if
      if (held%vanishes <= 0 .or. share >= 1) return
      other = 0
      if (chart%held%shape > 0) other = chart%held%shape * spread / share
      if (chart%held%poisson > 0) other = chart%held%poisson / (1 - share)
      if (other <= 0 .or. other > level) return
      call add_once(coordinates(chart, other * (1 - share), other * share, spread, extra))
    end subroutine add

    subroutine add_once(x)
      real(dp), intent(in) :: x(4)

      integer :: j

      do j = first, used
        if (maxval(abs(climbers(j)%x - x)) < 1.0e-3_dp) return
      end do
      used = used + 1
      call new_climber(climbers(used), chart, table, on_face, x)
      if (on_face > 0 .and. faces_wait) climbers(used)%state = waiting
    end subroutine add_once

  end subroutine start_table

end module starts
