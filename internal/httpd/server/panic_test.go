package server_test

import (
	"context"
	"net/http"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"sluice/internal/httpd/server"
	"sluice/internal/lib/guard"
	"sluice/internal/testbed"
)

func TestAPanicInAGRPCCallIsAnsweredAsAnInternalError(t *testing.T) {
	l, err := server.Listen("127.0.0.1:0")
	testbed.Must(t, err)
	stop := server.StartHTTP2(t.Context(), l, http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic("a secret cause") }))
	defer stop()
	client, err := grpc.NewClient(l.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	testbed.Must(t, err)
	defer client.Close()
	got := status.Convert(client.Invoke(t.Context(), "/any/Method", &emptypb.Empty{}, &emptypb.Empty{}))
	if got.Code() != codes.Internal || got.Message() != guard.ErrPanicked.Detail {
		t.Errorf("got %v, want an internal error that points to the log", got)
	}
}

func TestAPanicInAnEnginesCheckCountsAsAnOutage(t *testing.T) {
	s := server.New()
	s.Watch(server.Check{Engine: "Postgres", Ping: func(context.Context) error { panic("as the test asked") }})
	l, err := server.Listen("127.0.0.1:0")
	testbed.Must(t, err)
	served := make(chan error)
	s.Open()
	go func() { served <- s.Serve(t.Context(), l) }()
	t.Cleanup(func() { testbed.Must(t, <-served) })
	testbed.Client{URL: "http://" + l.Addr().String()}.Get(t, "/readyz").Want(t, http.StatusServiceUnavailable, "Postgres")
}
