package location

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// Client reaches the server of a Location that is in a bucket.
func (l Location) Client() (*minio.Client, error) {
	lookup := minio.BucketLookupPath
	if strings.HasSuffix(l.Endpoint.Host, ".amazonaws.com") {
		lookup = minio.BucketLookupAuto
	}
	client, err := minio.New(l.Endpoint.Host, &minio.Options{
		Creds:        credentials.NewStaticV4(l.AccessKey, l.SecretKey, ""),
		Secure:       l.Endpoint.Scheme == "https",
		Region:       l.Region,
		BucketLookup: lookup,
		MaxRetries:   3,
	})
	if err != nil {
		return nil, fmt.Errorf("set up S3 at %s: %w", l.Endpoint.Host, err)
	}
	return client, nil
}

// TryBucket checks the keys of a Location in a bucket, by writing an object and deleting it.
func (l Location) TryBucket() error {
	client, err := l.Client()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.Background(), 15*time.Second)
	defer cancel()
	name := l.Prefix + "sluice-access-check"
	content := strings.NewReader("ok")
	options := minio.PutObjectOptions{SendContentMd5: true, DisableContentSha256: true}
	_, err = client.PutObject(ctx, l.Bucket, name, content, content.Size(), options)
	if err == nil {
		err = client.RemoveObject(ctx, l.Bucket, name, minio.RemoveObjectOptions{})
	}
	if err != nil {
		return fmt.Errorf("cannot write and delete in %s: %w", l, err)
	}
	return nil
}
