! Whether another thread has asked for the work to stop.
module halting
  implicit none
  private
  public :: is_halted

contains

  ! Read through a pointer, as not every compiler takes a volatile argument.
  logical function is_halted(halt)
    integer, intent(in), target :: halt

    integer, pointer, volatile :: seen

    seen => halt
    is_halted = seen /= 0
  end function is_halted

end module halting
