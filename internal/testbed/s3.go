package testbed

import (
	"net/http/httptest"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"
)

// Bucket is the one that an S3 has.
const Bucket = "bucket"

// S3 is a server of that protocol on loopback. It takes any key.
type S3 struct {
	*s3mem.Backend
	// Flags point sluice at it.
	Flags []string
}

// StartS3 starts an S3 that ends with the test.
func StartS3(t testing.TB) *S3 {
	t.Helper()
	backend := s3mem.New()
	Must(t, backend.CreateBucket(Bucket))
	server := httptest.NewServer(gofakes3.New(backend).Server())
	t.Cleanup(server.Close)
	return &S3{
		Backend: backend,
		Flags:   []string{"--s3-endpoint", server.URL, "--s3-access-key", "key", "--s3-secret-key", "a <secret> & more"},
	}
}

// Keys lists the bucket's objects, in order.
func (s *S3) Keys(t testing.TB) (keys []string) {
	t.Helper()
	list, err := s.ListBucket(Bucket, nil, gofakes3.ListBucketPage{})
	Must(t, err)
	for _, object := range list.Contents {
		keys = append(keys, object.Key)
	}
	return keys
}
