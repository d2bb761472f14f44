# The context is the folder that `image/build` stages: both programs, the C library they use,
# and the building machine's certificate authorities.
FROM scratch
COPY root /
USER 65532:65532
ENTRYPOINT ["/crosstie"]
