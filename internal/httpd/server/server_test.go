package server_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"sluice/internal/httpd/server"
	"sluice/internal/testbed"
)

func serve(t *testing.T) testbed.Client {
	s := server.New()
	s.Routes.POST("/panic", func(ctx *fasthttp.RequestCtx) {
		ctx.SetBodyString("half a reply")
		panic("a secret cause")
	})
	s.Routes.POST("/echo", func(ctx *fasthttp.RequestCtx) { ctx.SetBody(ctx.PostBody()) })
	l, err := server.Listen("127.0.0.1:0")
	testbed.Must(t, err)
	served := make(chan error)
	s.Open()
	go func() { served <- s.Serve(t.Context(), l) }()
	t.Cleanup(func() { testbed.Must(t, <-served) })
	return testbed.Client{URL: "http://" + l.Addr().String()}
}

func TestPanicCostsOneRequestAndNoMemory(t *testing.T) {
	c, body := serve(t), strings.Repeat("x", 1<<20)
	for range 150 { // more than the budget, were it not given back
		r := c.Post(t, "/panic", body).Want(t, http.StatusInternalServerError, `"code":"internal"`)
		if strings.Contains(string(r.Body), "secret") || strings.Contains(string(r.Body), "half") {
			t.Fatalf("got %s", r.Body)
		}
	}
	c.Post(t, "/echo", body).Want(t, http.StatusOK, body)
}

func TestUnknownRoutesAndLargeBodiesGetProblems(t *testing.T) {
	c := serve(t)
	c.Get(t, "/nowhere").Want(t, http.StatusNotFound, `"code":"not_found"`)
	c.Get(t, "/echo").Want(t, http.StatusMethodNotAllowed, "POST")
	c.Post(t, "/echo", strings.Repeat("x", 1<<20+1)).Want(t, http.StatusRequestEntityTooLarge, "1 MiB")
}
