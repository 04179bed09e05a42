package up

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const (
	layoutFile   = "up.json"
	layoutFormat = 1
)

// layout is what a folder says about itself.
type layout struct {
	Format int `json:"format"`
	// Shards and Replicas are what the cluster was created with.
	Shards   int          `json:"shards"`
	Replicas int          `json:"replicas"`
	Nodes    []nodeLayout `json:"nodes"`
}

// nodeLayout is one node. Its name is that of its folder and its log.
type nodeLayout struct {
	Name string `json:"name"`
	// PortOffset is added to --node-port.
	PortOffset int `json:"port_offset"`
}

// folder is an open --dir.
type folder struct {
	path   string
	layout layout
	// ownerLock is held by this process alone. childLock is inherited, and so is held until the last child
	// has gone, however this process ends.
	ownerLock, childLock *os.File
}

// openFolder locks a folder and reads its layout, or makes one up for a new cluster.
func openFolder(ctx context.Context, dir string, shards, replicas int) (_ *folder, err error) {
	f := &folder{}
	defer func() {
		if err != nil {
			f.close()
		}
	}()
	if f.path, err = filepath.Abs(dir); err == nil {
		err = os.MkdirAll(filepath.Join(f.path, "logs"), 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("--dir: %w", err)
	}
	if f.ownerLock, err = f.lock(ctx, "up.lock", 0); err != nil {
		return nil, err
	}
	if f.childLock, err = f.lock(ctx, "children.lock", 2*orphanTime); err != nil {
		return nil, err
	}

	path := filepath.Join(f.path, layoutFile)
	encoded, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		f.layout = layout{Format: layoutFormat, Shards: shards, Replicas: replicas}
		for offset := range shards * (replicas + 1) {
			f.addNode(offset)
		}
		return f, nil
	} else if err != nil {
		return nil, err
	}
	err = json.Unmarshal(encoded, &f.layout)
	if f.layout.Format > layoutFormat {
		return nil, fmt.Errorf("%s has format %d and this Shoal reads up to %d: upgrade it, or choose another --dir", path, f.layout.Format, layoutFormat)
	}
	if err != nil || !f.layout.valid() {
		return nil, fmt.Errorf("%s is damaged: restore it, or choose another --dir", path)
	}
	return f, nil
}

func (l layout) valid() bool {
	for _, node := range l.Nodes {
		if !filepath.IsLocal(node.Name) {
			return false
		}
	}
	return l.Format > 0 && l.Shards > 0 && l.Replicas >= 0 && l.Shards <= len(l.Nodes)/(min(l.Replicas, maxNodes)+1)
}

func (f *folder) lock(ctx context.Context, name string, patience time.Duration) (*os.File, error) {
	file, err := os.OpenFile(filepath.Join(f.path, name), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, fmt.Errorf("--dir: %w", err)
	}
	for began := time.Now(); ; time.Sleep(pollInterval) {
		err := syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			return file, nil
		}
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			return nil, errors.Join(fmt.Errorf("lock %s: %w", file.Name(), err), file.Close())
		}
		if time.Since(began) >= patience || ctx.Err() != nil {
			return nil, errors.Join(fmt.Errorf("another `shoal up` is using %s: stop it, or choose another --dir", f.path), file.Close())
		}
	}
}

func (f *folder) addNode(portOffset int) nodeLayout {
	node := nodeLayout{Name: fmt.Sprintf("node-%d", len(f.layout.Nodes)), PortOffset: portOffset}
	f.layout.Nodes = append(f.layout.Nodes, node)
	return node
}

// save replaces the layout file in one step.
func (f *folder) save() error {
	encoded, err := json.MarshalIndent(f.layout, "", "  ")
	if err != nil {
		return err
	}
	path := filepath.Join(f.path, layoutFile)
	file, err := os.Create(path + ".new")
	if err != nil {
		return err
	}
	_, err = file.Write(append(encoded, '\n'))
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func (f *folder) close() {
	_ = f.childLock.Close()
	_ = f.ownerLock.Close()
}
