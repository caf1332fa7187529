! The search as Python calls it; rows.pyf describes the arguments to f2py.
!
! To Python a climber is a row of doubles that it does not look into. Climbers go up a compiled
! likelihood by `climb`, or up one written in Python by turns of `pending` and `feed`.
module search_entries
  use, intrinsic :: iso_c_binding, only: c_int
  use charts, only: held_t
  use families, only: family_of, simplest_family
  use family_type, only: family_t
  use halting, only: is_halted
  use information, only: invert_information
  use jets, only: dp, i8, jet_t
  use likelihood, only: sum_terms
  use newton, only: advance, climber_t, climbing, dropped
  use peaks, only: choose_peak, has_joined, restart_distinct, wake_faces
  use starts, only: sketch_t, sketch_table, start_table
  implicit none
  private
  public :: climber_size, sketch, start, climb, pending, feed, wake, restart, choose, covariance

contains

  pure subroutine climber_size(doubles) bind(c)
    integer(c_int), intent(out) :: doubles

    type(climber_t) :: c

    doubles = storage_size(c) / storage_size(0.0_dp)
  end subroutine climber_size

  pure subroutine sketch(rows, low, high, exposure, tables, policies, least, sketches) bind(c)
    integer(c_int), intent(in) :: rows, tables
    integer(i8), intent(in) :: low(rows), high(rows), least
    real(dp), intent(in) :: exposure(rows), policies(rows, tables)
    type(sketch_t), intent(out) :: sketches(tables)

    integer :: t

    do t = 1, tables
      sketches(t) = sketch_table(low, high, exposure, policies(:, t), least)
    end do
  end subroutine sketch

  ! A table needs room for 8 climbers, or 60 if the family has a share, and three a seed.
  subroutine start(code, held, tables, sketches, count, seeds, thorough, room, climbers, used) &
    bind(c)
    integer(c_int), intent(in) :: code, tables, count, thorough, room
    type(held_t), intent(in) :: held
    type(sketch_t), intent(in) :: sketches(tables)
    real(dp), intent(in) :: seeds(4, count, tables)
    type(climber_t), intent(inout) :: climbers(room)
    integer(c_int), intent(out) :: used

    type(family_t) :: family
    integer(i8) :: t

    family = family_of(code)
    used = 0
    do t = 1, tables
      call start_table(family, held, sketches(t), seeds(:, :, t), thorough /= 0, t, climbers, used)
    end do
  end subroutine start

  subroutine climb(code, rows, low, high, exposure, tables, weights, count, climbers, halt) &
    bind(c)
    integer(c_int), intent(in) :: code, rows, tables, count
    integer(i8), intent(in) :: low(rows), high(rows)
    real(dp), intent(in) :: exposure(rows), weights(rows, tables)
    type(climber_t), intent(inout) :: climbers(count)
    integer(c_int), intent(in), target :: halt

    real(dp), parameter :: no_extra(5) = 0
    type(family_t) :: family, simplest
    type(jet_t) :: f
    real(dp) :: point(4)
    integer :: i, first

    family = family_of(code)
    first = 1
    do i = 1, count
      if (climbers(i)%table /= climbers(first)%table) first = i
      associate (c => climbers(i), held => climbers(i)%chart%held)
        if (c%state /= climbing) cycle
        simplest = simplest_family(family, abs(held%poisson) <= 0, abs(held%spread) <= 0)
        do while (c%state == climbing)
          if (is_halted(halt)) return
          point = wanted_point(c)
          call sum_terms(simplest, low, high, exposure, weights(:, c%table), held%vanishes <= 0, &
                         point(:3), halt, f)
          call advance(c, f, no_extra)
          if (has_joined(c, climbers(first:i - 1))) c%state = dropped
        end do
      end associate
    end do
  end subroutine climb

  ! A level that is held at 0 is taken far below rounding error, where every ratio has its limit.
  pure function wanted_point(c) result(point)
    type(climber_t), intent(in) :: c
    real(dp) :: point(4)

    point = [c%point%v, c%trial(4)]
    if (abs(c%chart%held%mixed) <= 0) point(1) = max(point(1), 1.0e-30_dp * c%chart%unit(3))
  end function wanted_point

  ! Where the log-likelihood is wanted next, and of which tables, counted from 0.
  pure subroutine pending(count, climbers, points, tables, used) bind(c)
    integer(c_int), intent(in) :: count
    type(climber_t), intent(in) :: climbers(count)
    real(dp), intent(out) :: points(4, count)
    integer(i8), intent(out) :: tables(count)
    integer(c_int), intent(out) :: used

    integer :: i

    used = 0
    do i = 1, count
      if (climbers(i)%state /= climbing) cycle
      used = used + 1
      points(:, used) = wanted_point(climbers(i))
      tables(used) = climbers(i)%table - 1
    end do
  end subroutine pending

  ! Hand in those log-likelihoods: a jet each, and then `extra` as `advance` takes it.
  pure subroutine feed(count, climbers, used, values) bind(c)
    integer(c_int), intent(in) :: count, used
    type(climber_t), intent(inout) :: climbers(count)
    real(dp), intent(in) :: values(15, used)

    integer :: i, j

    j = 0
    do i = 1, count
      if (climbers(i)%state /= climbing) cycle
      j = j + 1
      call advance(climbers(i), jet_t(values(1, j), values(2:4, j), values(5:10, j)), &
                   values(11:, j))
    end do
  end subroutine feed

  ! `wake_faces` for each table. `woken` counts the climbers that then have work to do.
  pure subroutine wake(count, climbers, woken) bind(c)
    integer(c_int), intent(in) :: count
    type(climber_t), intent(inout) :: climbers(count)
    integer(c_int), intent(out) :: woken

    integer :: first, last

    last = 0
    woken = 0
    do while (last < count)
      first = last + 1
      last = last_of_table(climbers, first)
      call wake_faces(climbers(first:last))
      woken = woken + sum(merge(1, 0, climbers(first:last)%state == climbing))
    end do
  end subroutine wake

  pure subroutine restart(count, climbers) bind(c)
    integer(c_int), intent(in) :: count
    type(climber_t), intent(inout) :: climbers(count)

    integer :: first, last

    last = 0
    do while (last < count)
      first = last + 1
      last = last_of_table(climbers, first)
      call restart_distinct(climbers(first:last))
    end do
  end subroutine restart

  pure subroutine choose(count, climbers, tables, peaks, status) bind(c)
    integer(c_int), intent(in) :: count, tables
    type(climber_t), intent(in) :: climbers(count)
    real(dp), intent(out) :: peaks(5, tables)
    integer(c_int), intent(out) :: status(tables)

    integer :: first, last, t

    last = 0
    do t = 1, tables
      first = last + 1
      if (first <= count) then
        if (climbers(first)%table == t) last = last_of_table(climbers, first)
      end if
      call choose_peak(climbers(first:last), peaks(:, t), status(t))
    end do
  end subroutine choose

  pure integer function last_of_table(climbers, first) result(last)
    type(climber_t), intent(in) :: climbers(:)
    integer, intent(in) :: first

    do last = first, size(climbers) - 1
      if (climbers(last + 1)%table /= climbers(first)%table) return
    end do
  end function last_of_table

  ! See `invert_information`; `values` is as for `feed`.
  pure subroutine covariance(values, parts, powers, inside, matrix, definite) bind(c)
    real(dp), intent(in) :: values(15), parts(3), powers(3, 3)
    integer(c_int), intent(in) :: inside(4)
    real(dp), intent(out) :: matrix(4, 4)
    integer(c_int), intent(out) :: definite

    logical :: is_definite

    call invert_information(jet_t(values(1), values(2:4), values(5:10)), values(11:), parts, &
                            powers, inside /= 0, matrix, is_definite)
    definite = merge(1, 0, is_definite)
  end subroutine covariance

end module search_entries
