-- What clients do with datasets.

function ops.admit_dataset(a)
  if lacks_room(1, a.limits.stored_bytes) then return false end
  discard_later('datasets/' .. a.id, DAY)
  return true
end

function ops.create_dataset(a)
  local dataset = a.dataset
  local earlier = load('datasets', dataset.id)
  if earlier then return earlier end
  if lacks_room(dataset.bytes, a.limits.stored_bytes) then return nil end
  adopt_files('datasets', dataset)
  expire_later('datasets', dataset)
  save('datasets', dataset)
  return dataset
end

function ops.get_dataset(a)
  return load_owned('datasets', a.id, a.owner)
end

-- Use starts the retention period anew, so a dataset cannot expire while it is being read.
function ops.use_dataset(a)
  local dataset = load_owned('datasets', a.id, a.owner)
  if dataset then
    expire_later('datasets', dataset)
    save('datasets', dataset)
  end
  return dataset
end
