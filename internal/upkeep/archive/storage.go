package archive

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/minio/minio-go/v7"

	"sluice/internal/store/location"
)

// storage holds files by name, in a folder or in a bucket.
type storage interface {
	// list returns the names that begin with prefix, in order.
	list(ctx context.Context, prefix string) ([]string, error)
	// put stores all of a file, or none.
	put(ctx context.Context, name string, content io.Reader, size int64) error
	get(ctx context.Context, name string) (io.ReadCloser, error)
}

func storageAt(l location.Location) (storage, error) {
	if l.Folder != "" {
		return folder(l.Folder), nil
	}
	client, err := l.Client()
	return bucket{client: client, name: l.Bucket, prefix: l.Prefix}, err
}

type folder string

func (f folder) list(_ context.Context, prefix string) (names []string, err error) {
	entries, err := os.ReadDir(string(f))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), prefix) {
			names = append(names, e.Name())
		}
	}
	return names, err
}

func (f folder) put(_ context.Context, name string, content io.Reader, _ int64) error {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	return location.WriteWhole(filepath.Join(string(f), name), func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
}

func (f folder) get(_ context.Context, name string) (io.ReadCloser, error) {
	return os.Open(filepath.Join(string(f), name))
}

type bucket struct {
	client       *minio.Client
	name, prefix string // the prefix is empty, or ends in a slash
}

func (b bucket) list(ctx context.Context, prefix string) (names []string, err error) {
	for object := range b.client.ListObjectsIter(ctx, b.name, minio.ListObjectsOptions{Prefix: b.prefix + prefix}) {
		if object.Err != nil {
			return nil, object.Err
		}
		names = append(names, path.Base(object.Key))
	}
	slices.Sort(names)
	return names, ctx.Err()
}

func (b bucket) put(ctx context.Context, name string, content io.Reader, size int64) error {
	// A bucket with Object Lock wants the MD5.
	_, err := b.client.PutObject(ctx, b.name, b.prefix+name, content, size,
		minio.PutObjectOptions{ContentType: "application/gzip", SendContentMd5: true, DisableContentSha256: true})
	return err
}

func (b bucket) get(ctx context.Context, name string) (io.ReadCloser, error) {
	return b.client.GetObject(ctx, b.name, b.prefix+name, minio.GetObjectOptions{})
}
