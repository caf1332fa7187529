      SUBROUTINE GAB(G, ALFA, BETA, GAMMA, OMEAN, VAR, PNOL, INFO)
*
*     Fits the convolution to a mean, a variance and a zero class, by
*     Newton's method in GAMMA.
*
*     G       (in,out) A first guess at GAMMA; the last iterate.
*     ALFA    (out) The shape.
*     BETA    (out) The rate.
*     GAMMA   (out) The Poisson mean. It may be negative.
*     OMEAN   (in)  The sample mean, positive.
*     VAR     (in)  The sample variance.
*     PNOL    (in)  The share with no claim, between 0 and 1.
*     INFO    (out) 0, or -i if argument i is invalid, or
*                   IDISP:  the variance is not above the mean;
*                   IASTRY: the iteration found no root that is a law;
*                   ICAP:   MAXIT steps were not enough.
*
      IMPLICIT NONE
      INTEGER INFO
      DOUBLE PRECISION G, ALFA, BETA, GAMMA, OMEAN, VAR, PNOL
      INTEGER IDISP, IASTRY, ICAP, MAXIT
      PARAMETER (IDISP = 2, IASTRY = 3, ICAP = 4, MAXIT = 100)
      DOUBLE PRECISION EPS
      PARAMETER (EPS = 1D-10)
      INTEGER ITER
      DOUBLE PRECISION MISFIT, NBMEAN, SLOPE
      LOGICAL FINITE, POSFIN
      EXTERNAL DER, F, FINITE, POSFIN
*
      INFO = 0
      IF (.NOT. FINITE(G)) THEN
         INFO = -1
      ELSE IF (.NOT. POSFIN(OMEAN)) THEN
         INFO = -5
      ELSE IF (.NOT. FINITE(VAR)) THEN
         INFO = -6
      ELSE IF (.NOT. POSFIN(PNOL) .OR. PNOL .GE. 1D0) THEN
         INFO = -7
      ELSE IF (VAR .LE. OMEAN) THEN
*        Departure 3: no such law exists.
         INFO = IDISP
      END IF
      IF (INFO .NE. 0) RETURN
*
      DO 10 ITER = 1, MAXIT
         CALL F(MISFIT, G, PNOL, OMEAN, VAR, INFO)
         IF (INFO .NE. 0) GO TO 20
         IF (DABS(MISFIT) .LE. EPS) THEN
            GAMMA = G
            NBMEAN = OMEAN - G
            BETA = NBMEAN/(VAR - OMEAN)
            ALFA = NBMEAN*BETA
            IF (.NOT. POSFIN(BETA)) GO TO 20
            IF (.NOT. POSFIN(GAMMA + DMIN1(1D0, ALFA)/(1D0 + BETA)))
     $         GO TO 20
            RETURN
         END IF
         CALL DER(SLOPE, G, PNOL, OMEAN, VAR, INFO)
         IF (INFO .NE. 0 .OR. DABS(SLOPE) .LE. EPS) GO TO 20
         G = G - MISFIT/SLOPE
   10 CONTINUE
*     Departure 7: the loop has a cap.
      INFO = ICAP
      RETURN
*
*     Departure 4: a flat or undefined equation, a negative rate and a
*     GAMMA below the report's bound are failures, not estimates.
   20 INFO = IASTRY
      RETURN
      END
