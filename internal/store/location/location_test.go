package location

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestAFolderOrABucketIsParsedAndNoErrorShowsASecret(t *testing.T) {
	keys := S3{AccessKey: "key", SecretKey: "hush"}
	at := func(endpoint string) S3 { return S3{Endpoint: endpoint, AccessKey: "key", SecretKey: "hush"} }
	for _, c := range []struct {
		text string
		s3   S3
		want string
	}{
		{" /srv/cold/ ", S3{}, "/srv/cold"},
		{"s3://logs", keys, "https://s3.us-east-1.amazonaws.com/logs/"},
		{"S3://logs/a/b/", S3{Region: "eu-west-1", AccessKey: "key", SecretKey: "hush"}, "https://s3.eu-west-1.amazonaws.com/logs/a/b/"},
		{"s3://logs/a", at(" http://127.0.0.1:9000/ "), "http://127.0.0.1:9000/logs/a/"},
	} {
		if got, err := Parse(c.text, c.s3); err != nil || got.String() != c.want {
			t.Errorf("%q: got %s and %v, want %s", c.text, got, err, c.want)
		}
	}
	for _, c := range []struct {
		text string
		s3   S3
		want string
	}{
		{"gs://logs", keys, "s3://bucket/prefix"},
		{"s3://key:hush@logs/a", keys, "s3://bucket/prefix"},
		{"s3://logs/a b", keys, "s3://bucket/prefix"},
		{"s3://logs", S3{}, "--s3-access-key"},
		{"s3://logs", at("127.0.0.1:9000"), "--s3-endpoint"},
		{"s3://logs", at("http://key:hush@127.0.0.1:9000"), "--s3-endpoint"},
	} {
		if _, err := Parse(c.text, c.s3); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%q: got %v, want it to name %s and no secret", c.text, err, c.want)
		}
	}
}

func TestAFailedWriteLeavesTheFileAsItWas(t *testing.T) {
	dir := t.TempDir()
	path, failure := filepath.Join(dir, "file"), errors.New("full")
	for _, step := range []struct {
		text string
		err  error
	}{{"old", nil}, {strings.Repeat("new", 100_000), failure}} {
		err := WriteWhole(path, func(w io.Writer) error {
			_, err := io.WriteString(w, step.text)
			return errors.Join(err, step.err)
		})
		if !errors.Is(err, step.err) {
			t.Fatalf("got %v, want %v", err, step.err)
		}
	}
	text, _ := os.ReadFile(path)
	if files, _ := os.ReadDir(dir); string(text) != "old" || len(files) != 1 {
		t.Errorf("the file has %.10q, and the folder %v", text, files)
	}
}

func TestAWriterNeverPutsAnothersHalfInPlace(t *testing.T) {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	began, firstEnded, second := make(chan struct{}), make(chan struct{}), make(chan error)
	first := WriteWhole(path, func(w io.Writer) error {
		go func() {
			second <- WriteWhole(path, func(io.Writer) error {
				close(began)
				<-firstEnded
				return errors.New("interrupted")
			})
		}()
		<-began
		_, err := io.WriteString(w, "first")
		return err
	})
	close(firstEnded)
	if err := <-second; err == nil {
		t.Error("the interrupted writer got no error")
	}
	if text, _ := os.ReadFile(path); first == nil || string(text) != "old" {
		t.Errorf("the first writer got %v, and the file has %q", first, text)
	}
}
