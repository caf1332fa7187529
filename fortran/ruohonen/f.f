      SUBROUTINE F(FU, GAMMA, PNOL, OMEAN, VAR, INFO)
*
*     Evaluates the equation that GAB solves.
*
*     FU      (out) LOG(PNOL) less the logarithm of (3), for the law
*                   with this GAMMA and the sample's mean and variance.
*     GAMMA   (in)  The Poisson mean.
*     PNOL    (in)  The share of policies with no claim, positive.
*     OMEAN   (in)  The sample mean.
*     VAR     (in)  The sample variance.
*     INFO    (out) 0, or -3 if PNOL is invalid, or
*                   IRANGE: FU is not defined at GAMMA, or overflows.
*
      IMPLICIT NONE
      INTEGER INFO
      DOUBLE PRECISION FU, GAMMA, PNOL, OMEAN, VAR
      INTEGER IRANGE
      PARAMETER (IRANGE = 1)
      DOUBLE PRECISION EXCESS, NBMEAN, SHAPE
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
      SHAPE = NBMEAN**2/EXCESS
      FU = (GAMMA + DLOG(PNOL)) + SHAPE*DLOG((NBMEAN + EXCESS)/NBMEAN)
      IF (.NOT. FINITE(FU)) INFO = IRANGE
      RETURN
      END
