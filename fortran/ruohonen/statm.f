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
      INTEGER I, IPOW
      DOUBLE PRECISION DF, POWSUM(3)
      LOGICAL POSFIN
      EXTERNAL POSFIN
*
      INFO = 0
      IF (K .LT. 1) THEN
         INFO = -1
         RETURN
      END IF
*
      SD = 0D0
      DO 10 IPOW = 1, 3
         POWSUM(IPOW) = 0D0
   10 CONTINUE
      DO 20 I = 1, K
         SD = SD + Y(I)
         POWSUM(1) = POWSUM(1) + Y(I)*X(I)
         POWSUM(2) = POWSUM(2) + Y(I)*X(I)**2
         POWSUM(3) = POWSUM(3) + Y(I)*X(I)**3
   20 CONTINUE
      DF = SD - 1D0
      IF (.NOT. POSFIN(DF)) THEN
         INFO = -3
         RETURN
      END IF
*
*     Departure 1: the statistics are returned and not printed.
      PNOL = Y(1)/SD
      OMEAN = POWSUM(1)/SD
      VAR = (POWSUM(2) - SD*OMEAN**2)/DF
      SKEW = POWSUM(3)/SD - 3D0*VAR*OMEAN - OMEAN**3
      RETURN
      END
