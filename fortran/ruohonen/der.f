      SUBROUTINE DER(D, GAMMA, PNOL, OMEAN, VAR, INFO)
*
*     Differentiates the function of F with respect to GAMMA.
*
*     D       (out) The derivative.
*     GAMMA   (in)  The Poisson mean.
*     PNOL    (in)  The share of policies with no claim, positive.
*     OMEAN   (in)  The sample mean.
*     VAR     (in)  The sample variance.
*     INFO    (out) 0, or -3 if PNOL is invalid, or
*                   IRANGE: D is not defined at GAMMA, or overflows.
*
      IMPLICIT NONE
      INTEGER INFO
      DOUBLE PRECISION D, GAMMA, PNOL, OMEAN, VAR
      INTEGER IRANGE
      PARAMETER (IRANGE = 1)
      DOUBLE PRECISION A, B, C
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, POSFIN
*
      INFO = 0
      IF (.NOT. POSFIN(PNOL)) THEN
         INFO = -3
         RETURN
      END IF
*
      A = OMEAN - GAMMA
      B = VAR - OMEAN
      C = 2D0*A/B
      D = 1D0 - C*DLOG((A + B)/A) + A/(A + B)
      IF (.NOT. FINITE(D)) INFO = IRANGE
      RETURN
      END
