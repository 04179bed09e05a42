# The one image of every part: the static binary, and nothing else but two empty folders.
#
#   docker build -f deploy/Dockerfile -t shoal:local .

# Any image with Go 1.26 and a shell will do.
ARG BUILDER=golang:1.26

FROM ${BUILDER} AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION
RUN mkdir -p /image/data /image/secrets && CGO_ENABLED=0 go build -trimpath -buildvcs=false \
	-ldflags "-s -w -X shoal/internal/version.release=${VERSION}" -o /shoal ./cmd/shoal

FROM scratch
# A new volume takes its owner from the folder that it covers.
COPY --from=build --chown=65532:65532 /image /
COPY --from=build /shoal /bin/shoal
ENV PATH=/bin SHOAL_SECRETS_DIR=/secrets
USER 65532:65532
WORKDIR /data
ENTRYPOINT ["shoal"]
