      SUBROUTINE STATM(K, X, Y, OMEAN, VAR, SKEW, PNOL, SD, INFO)
*
*     Computes the sample statistics of a frequency table.
*
*     K       (in)  The number of classes, 1 or more.
*     X(K)    (in)  The claims of each class: 0, 1, ..., K-1.
*     Y(K)    (in)  The policies of each class; more than one in all.
*     OMEAN   (out) The mean.
*     VAR     (out) The variance, divided by SD-1.
*     SKEW    (out) The third central moment, formed from the raw third
*                   moment (divided by SD) and VAR.
*     PNOL    (out) The share of the first class.
*     SD      (out) The number of policies.
*     INFO    (out) 0, or -i if argument i is invalid.
*
      IMPLICIT NONE
      INTEGER K, INFO
      DOUBLE PRECISION X(*), Y(*), OMEAN, VAR, SKEW, PNOL, SD
      INTEGER I
      DOUBLE PRECISION SA, SB, SC
      LOGICAL POSFIN
      EXTERNAL POSFIN
*
      INFO = 0
      IF (K .LT. 1) THEN
         INFO = -1
         RETURN
      END IF
*
      SA = 0D0
      SB = 0D0
      SC = 0D0
      SD = 0D0
      DO 10 I = 1, K
         SA = SA + X(I)*Y(I)
         SB = SB + Y(I)*X(I)**2
         SC = SC + Y(I)*X(I)**3
         SD = SD + Y(I)
   10 CONTINUE
      IF (.NOT. POSFIN(SD - 1D0)) THEN
         INFO = -3
         RETURN
      END IF
*     Departure 1: the statistics are returned and not printed.
      OMEAN = SA/SD
      VAR = (SB - SD*OMEAN**2)/(SD - 1D0)
      SKEW = SC/SD - 3D0*VAR*OMEAN - OMEAN**3
      PNOL = Y(1)/SD
      RETURN
      END
