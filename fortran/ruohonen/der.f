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
      DOUBLE PRECISION EXCESS, NBMEAN, NBVAR
      LOGICAL FINITE, POSFIN
      EXTERNAL FINITE, POSFIN
*
      INFO = 0
      IF (.NOT. POSFIN(PNOL)) THEN
         INFO = -3
         RETURN
      END IF
*
*     The negative binomial's mean, and its variance less that mean.
      NBMEAN = OMEAN - GAMMA
      EXCESS = VAR - OMEAN
      NBVAR = NBMEAN + EXCESS
      D = 1D0 - (2D0*NBMEAN/EXCESS)*DLOG(NBVAR/NBMEAN) + NBMEAN/NBVAR
      IF (.NOT. FINITE(D)) INFO = IRANGE
      RETURN
      END
